"""Collections of treebanks: finding them, what is known of each, and leaving some out."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from gpuperm.base.errors import InputError, listing, suggest
from gpuperm.base.progress import log
from gpuperm.base.storage import Metadata
from gpuperm.readers.reader import conll_files
from gpuperm.typology.languages import language, language_of_treebank

NON_COMMERCIAL, UNKNOWN = "non-commercial", "unknown"
# A licence's terms, in the order in which its short name gives them.
_TERMS = {"NC": r"NC|Non-? ?Commercial", "ND": r"ND|No-? ?Deriv\w*(?: Works)?", "SA": r"SA|Share-? ?Alike"}
_CREATIVE_COMMONS = re.compile(
    rf"(?:\bBY|Attribution)(?P<terms>(?:[-–, ]+(?:{'|'.join(_TERMS.values())})\b)*)[-/ ]v?(?P<version>\d\.\d)", re.I
)


def find_treebanks(folder: Path) -> dict[str, list[Path]]:
    """Each folder of CoNLL-U files below `folder` is a treebank, and so is each file directly in it."""
    if not folder.is_dir():
        raise InputError("no such folder.", "Name a folder of treebanks.", file=folder)
    found: dict[str, list[Path]] = {}
    for path in conll_files(folder):
        found.setdefault(re.split(r"-ud-|\.conll", path.name)[0], []).append(path)
    for inner in sorted(path for path in folder.rglob("*") if path.is_dir()):
        # UD repositories keep working copies of their data in subfolders.
        nested = inner.parent != folder and conll_files(inner.parent)
        if (files := conll_files(inner)) and not nested:
            found[inner.relative_to(folder).as_posix()] = files
    return found


def provenance_of(name: str, files: Sequence[Path], words: int) -> Metadata:
    spoken, licence, folder = language_of_treebank(name, files[0]), _licence(files[0].parent), files[0].parent.name
    return {
        "treebank": name,
        "language": spoken.code,
        "language_name": spoken.name,
        "genus": spoken.genus,
        "words": words,
        "licence": licence,
        "non_commercial": "-NC" in licence,
        "credit": f"the contributors of github.com/UniversalDependencies/{folder}" if folder.startswith("UD_") else "",
    }


def not_excluded(treebanks: Sequence[Metadata], names: Collection[str], whole: str) -> list[bool]:
    known, unwanted = [{name.lower() for name in _names(entry)} for entry in treebanks], set[str]()
    for name in names:
        spellings = {name.lower(), language(name).code}
        if name.lower() == NON_COMMERCIAL:
            if doubtful := [entry["treebank"] for entry in treebanks if entry["licence"] == UNKNOWN]:
                message = "--exclude %s also leaves out what has no licence file that gpuperm knows: %s."
                log.warning(message, name, listing(doubtful))
        elif not any(spellings & own for own in known):
            hint = suggest(name, {other for entry in treebanks for other in _names(entry)})
            hint = hint if hint.startswith("Did") else "It takes languages, genera and treebanks."
            log.warning("--exclude %s matches nothing in %s. %s", name, whole, hint)
        unwanted |= spellings
    return [not own & unwanted for own in known]


def of_languages(treebanks: Sequence[Metadata], code: str | None, files: Sequence[Path]) -> list[Metadata]:
    """Those in the language that `code` names, or that the names of the files show."""
    named = {language_of_treebank(file.parent.name, file).code for file in files} | {code and language(code).code}
    return [entry for entry in treebanks if entry["language"] in named]


def _names(provenance: Metadata) -> set[str]:
    """All that `--exclude` may call a treebank."""
    folder = provenance["treebank"].rpartition("/")[2]
    names = {*(provenance[key] for key in ("language", "language_name", "genus", "treebank")), folder}
    restricted = provenance["non_commercial"] or provenance["licence"] == UNKNOWN or "-ND" in provenance["licence"]
    return names - {""} | {folder.removeprefix("UD_")} | ({NON_COMMERCIAL} if restricted else set())


def _licence(folder: Path) -> str:
    """Of those that the folder's licence file names, the first that forbids commercial use, or else the first."""
    files = sorted(path for path in folder.iterdir() if path.name.upper().startswith(("LICENSE", "LICENCE")))
    text = " ".join(" ".join(path.read_text("utf-8", "replace").split()) for path in files if path.is_file())
    named = {found.start(): "GNU GPL" for found in re.finditer("GNU GENERAL PUBLIC", text, re.I)}
    for found in _CREATIVE_COMMONS.finditer(text):
        terms = (f"-{term}" for term, spelt in _TERMS.items() if re.search(rf"\b({spelt})\b", found["terms"], re.I))
        named[found.start()] = f"CC BY{''.join(terms)} {found['version']}"
    named |= {found.start(): "CC0" for found in re.finditer(r"\bCC0\b", text)}
    return min((named[at] for at in sorted(named)), key=lambda name: "-NC" not in name, default=UNKNOWN)
