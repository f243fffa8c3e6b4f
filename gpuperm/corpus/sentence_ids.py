"""Reading and giving `sent_id`."""

import re
from dataclasses import replace
from pathlib import Path

from gpuperm.corpus.identity import keys_by_spelling
from gpuperm.corpus.treebank import Document, Text

_SENTENCE_ID = re.compile(r"^#[ \t]*sent_id[ \t]*=[ \t]*(\S.*)", re.MULTILINE)


def sentence_id(block: str) -> str | None:
    return found[1] if (found := _SENTENCE_ID.search(block)) else None


def with_unique_ids(document: Text, *, adding: bool = True) -> Text:
    """Editors refuse a sentence whose id is taken or, with `adding`, missing. It gets one from its place."""
    names, blocks, seen = list(map(sentence_id, document.blocks)), list(document.blocks), set[str]()
    taken = set(names)
    for at, name in enumerate(names):
        if name in seen or (name is None and adding):
            new = f"{name}-{at + 1}" if name else str(at + 1)
            while new in taken:
                new += "x"
            taken.add(new)
            blocks[at] = _with_id(blocks[at], new)
        seen.add(name or "")
    return replace(document, blocks=blocks)


def with_lasting_ids(document: Document) -> Document:
    """Numbers that only count a file's sentences come back in the next file. These ids add its name and a checksum."""
    if any(sentence_id(block) not in (None, str(at)) for at, block in enumerate(document.blocks, 1)):
        return document
    stem = re.sub(r"\W+", "-", Path(document.name).name.lstrip(".").partition(".")[0])
    marked = enumerate(zip(document.blocks, keys_by_spelling(document.text).tolist(), strict=True), 1)
    return replace(document, blocks=[_with_id(block, f"{stem}-{at}-{key % 16**4:04x}") for at, (block, key) in marked])


def _with_id(block: str, name: str) -> str:
    old = _SENTENCE_ID.search(block)
    found = old or re.search(r"^(?!#\s*(global\.|new))", block, re.MULTILINE)
    assert found
    return block[: found.start()] + f"# sent_id = {name}" + "\n" * (old is None) + block[found.end() :]
