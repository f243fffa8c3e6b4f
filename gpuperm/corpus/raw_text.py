"""Untagged text: a sentence a line, with or without `id<TAB>` in front, or CoNLL-U."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike, display_name, read_text
from gpuperm.corpus.formats import conll
from gpuperm.corpus.reader import Reader
from gpuperm.corpus.treebank import Document, TaggedText

# After a comma or a semicolon, only something with a digit in it is taken for an id.
_VERSE_FORMS = {
    "\t": re.compile(r"[^\t]{1,200}\t"),
    **{mark: re.compile(rf"[^\s,;]*\d[^\s,;]*{mark}[^\s\d]") for mark in ",;"},
}
_QUOTED = re.compile(r'"([^"]|"")*"')


@dataclass(frozen=True)
class Segments:
    """A file's sentences. `words` is there if the file is CoNLL-U, and `ids` if every sentence has one."""

    name: str
    lines: list[str]
    ids: list[str] | None
    words: Document | None = None


def read_segments(path: PathLike, reader: Reader) -> Segments:
    text, name = read_text(path, encoding=reader.encoding), display_name(path)
    if re.search(r"^\d+([-.]\d+)?(\t[^\t\n]*){9}", text[:10_000], re.MULTILINE):
        found = conll.scan(text, file=name, skip_invalid=reader.skip_invalid)
        document = Document(name, tagged := reader.scanned(found, need_tags=False), found.blocks)
        named = [re.search(r"^#\s*sent_id\s*=\s*(\S+)", block, re.MULTILINE) for block in found.blocks]
        ids = [match[1] for match in named if match]
        return Segments(
            name, [" ".join(words) for words in sentences_of(tagged)], ids if len(ids) == len(named) else None, document
        )
    lines = text.rstrip().split("\n") if text.strip() else []
    filled = [(number, line.strip()) for number, line in enumerate(lines, 1) if line.strip(" \t,;")]
    for separator, form in _VERSE_FORMS.items():
        if 2 * sum(form.match(line) is not None for _, line in filled) > len(filled):
            verses = _verses(filled, separator, name)
            return Segments(name, list(verses.values()), list(verses))
    return Segments(name, [line.strip() for line in lines], None)


def _verses(lines: list[tuple[int, str]], separator: str, file: str) -> dict[str, str]:
    verses: dict[str, str] = {}
    for number, line in lines:
        if line.startswith("#"):
            continue
        name, _, text = (part.strip() for part in line.partition(separator))
        # Spreadsheets put quotation marks around fields; a verse that is itself a quotation loses nothing by it.
        name, text = (part[1:-1].replace('""', '"') if _QUOTED.fullmatch(part) else part for part in (name, text))
        faults = {
            "this line has no id.": len(name.split()) != 1,
            f"the id {name[:40]} is used twice.": name in verses,
            "this line has more than two columns.": "\t" in text,
        }
        for cause in (cause for cause, found in faults.items() if found):
            raise InputError(cause, "Write each verse once, as id<TAB>text.", file=file, line=number)
        verses[name] = text
    return verses


def without_id(line: str) -> str:
    return line.partition("\t")[2] if _VERSE_FORMS["\t"].match(line) else line


def sentences_of(text: TaggedText) -> list[list[str]]:
    forms, offsets = text.forms.tolist(), text.offsets.tolist()
    return [forms[start:end] for start, end in itertools.pairwise(offsets)]


def untagged(sentences: Iterable[Sequence[str]]) -> TaggedText:
    listed = list(sentences)
    forms = [word for words in listed for word in words]
    return TaggedText.of(["_"] * len(forms), [len(words) for words in listed], forms)
