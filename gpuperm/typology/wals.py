"""The World Atlas of Language Structures, from its CLDF tables."""

import csv
import io
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from gpuperm.base.errors import InputError, listing, suggest
from gpuperm.base.reading import PathLike, read_text
from gpuperm.typology.facts import PROPERTIES, Typology
from gpuperm.typology.languages import language

Row = dict[str, str]


class Atlas:
    def __init__(self, folder: PathLike, *, encoding: str | None = None) -> None:
        folder = Path(folder, "cldf") if Path(folder, "cldf").is_dir() else Path(folder)
        self.languages = [
            row for _, row in _rows(folder, "languages", ("ID", "Name", "ISO639P3code", "Genus"), encoding)
        ]
        self.values: defaultdict[str, dict[str, str]] = defaultdict(dict)
        wanted = {feature: (name, meanings) for name, (feature, meanings) in PROPERTIES.items()}
        for line, row in _rows(folder, "values", ("Language_ID", "Parameter_ID", "Value"), encoding):
            if row["Parameter_ID"].upper() in wanted and row["Value"]:
                name, meanings = wanted[row["Parameter_ID"].upper()]
                if not (code := re.fullmatch(r"\+?(\d{1,2})([.,]0+)?([eE]\+?0+)?", row["Value"])):
                    cause = f"expected a value's number, found {row['Value'][:40]!r}."
                    raise InputError(cause, "Use the CLDF release of WALS.", file=folder / "values.csv", line=line)
                if meaning := meanings.get(int(code[1])):
                    self.values[row["Language_ID"]][name] = meaning

    def describe(self, query: str) -> Typology:
        """A language's values. Those that WALS lacks are the majority's in its genus."""
        row = self._find(query)
        own = self.values[row["ID"]]
        kin = [self.values[other["ID"]] for other in self.languages if row["Genus"] and other["Genus"] == row["Genus"]]
        values = {}
        for name in PROPERTIES:
            votes = Counter(sorted(relative[name] for relative in kin if name in relative))
            if name in own or votes:
                values[name] = own.get(name) or votes.most_common(1)[0][0]
        return Typology(row["Name"], values, frozenset(values.keys() - own.keys()))

    def _find(self, query: str) -> Row:
        """ISO codes come before WALS's own, which `wals:` forces; then names, then parts of names."""
        text = _folded(query.strip())
        listed = language(text)
        by_code = [row for row in self.languages if row["ID"] == text.removeprefix("wals:")]
        by_iso = [
            row for row in self.languages if listed.iso in f"{row['ISO639P3code']} {row.get('ISO_codes', '')}".split()
        ]
        if by_iso and len(text) <= 3:
            # Dialects share a code; the standard language is the best described.
            return max(by_iso, key=lambda row: (row["Name"] == listed.name, len(self.values[row["ID"]])))
        named = [row for row in self.languages if _folded(row["Name"]) == text]
        partly = [row for row in self.languages if text in re.findall(r"[\w'-]+", _folded(row["Name"]))]
        matches = by_code or named or (partly if len(text) > 3 else []) or by_iso
        if len(matches) > 1:
            candidates = listing((f"{row['Name']} (wals:{row['ID']})" for row in matches), most=40)
            raise InputError(f"{query!r} could be several languages in WALS.", f"Choose from: {candidates}.")
        if matches:
            return matches[0]
        if listed.genus:
            return {"ID": "", "Name": f"{listed.name} (not in WALS)", "Genus": _folded(listed.genus)}
        hint = suggest(query.title(), [row["Name"] for row in self.languages])
        remedy = "Give an ISO 639 code, or state its features in a file with --typology."
        raise InputError(f"WALS has no language {query!r}.", f"{hint} {remedy}" if hint.startswith("Did") else remedy)


def _folded(text: str) -> str:
    """Codes and genera match however they were typed."""
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def _rows(folder: Path, table: str, columns: tuple[str, ...], encoding: str | None) -> Iterator[tuple[int, Row]]:
    """Rows with their line numbers, whichever separator a spreadsheet saved them with."""
    path = next((path for suffix in ("csv", "csv.gz", "tsv") if (path := folder / f"{table}.{suffix}").is_file()), None)
    if path is None:
        raise InputError(
            f"holds no {table}.csv.",
            "Name the folder of WALS's CLDF tables, or run: gpuperm download wals",
            file=folder,
        )
    text = read_text(path, encoding=encoding)
    header = re.search(rf"^.*\b{columns[1]}\b.*$", text, re.MULTILINE | re.IGNORECASE)
    skipped = text.count("\n", 0, header.start()) if header else 0
    spelling = {name.lower(): name for name in (*columns, "ISO_codes")}
    separator = max(",;\t|", key=header[0].count) if header else ","
    reader = csv.reader(
        io.StringIO(text[header.start() if header else 0 :]), delimiter=separator, skipinitialspace=True
    )
    try:
        names = [spelling.get(name.strip().lower(), "") for name in next(reader, [])]
        if missing := [column for column in columns if column not in names]:
            raise InputError(
                f"lacks the columns {listing(missing)}.", "Use the CLDF release of WALS.", file=path, line=skipped + 1
            )
        for fields in reader:
            row = dict.fromkeys(columns, "") | {
                name: field.strip() if name in ("Name", "Value") else _folded(field.strip())
                for name, field in zip(names, fields, strict=False)
            }
            if row[columns[0]] and row[columns[0]] != _folded(columns[0]):
                yield skipped + reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"not valid CSV: {error}.", "Copy the table again.", file=path, line=skipped + reader.line_num
        ) from None
