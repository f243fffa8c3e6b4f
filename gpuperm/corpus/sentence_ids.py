"""Reading and giving `sent_id`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpuperm.base.reading import composed
from gpuperm.corpus.identity import keys_by_spelling
from gpuperm.corpus.treebank import Document, Text

_SENTENCE_ID = re.compile(r"^#[ \t]*sent_id[ \t]*=[ \t]*(\S.*)", re.MULTILINE)


def sentence_id(block: str) -> str | None:
    return found[1] if (found := _SENTENCE_ID.search(block)) else None


def with_unique_ids(document: Text, *, adding: bool = True) -> Text:
    return replace(document, blocks=unique_ids(document.blocks, adding=adding))


def unique_ids(blocks: Sequence[str], *, adding: bool = True) -> list[str]:
    """Editors refuse a sentence whose id is taken or, with `adding`, missing. It gets one from its place."""
    names, blocks, seen = list(map(sentence_id, blocks)), list(blocks), set[str]()
    taken = set(names)
    for at, name in enumerate(names):
        if name in seen or (name is None and adding):
            new = f"{name}-{at + 1}" if name else str(at + 1)
            while new in taken:
                new += "x"
            taken.add(new)
            blocks[at] = _with_id(blocks[at], new)
        seen.add(name or "")
    return blocks


def with_lasting_ids(document: Document) -> Document:
    """Numbers that only count a file's sentences come back in the next file. These ids add its name and a checksum."""
    if any(sentence_id(block) not in (None, str(at)) for at, block in enumerate(document.blocks, 1)):
        return document
    stem = re.sub(r"\W+", "-", Path(document.name).name.lstrip(".").partition(".")[0])
    marked = enumerate(zip(document.blocks, keys_by_spelling(document.text).tolist(), strict=True), 1)
    return replace(document, blocks=[_with_id(block, f"{stem}-{at}-{key % 16**4:04x}") for at, (block, key) in marked])


def as_corpus(parts: Sequence[Document]) -> list[Document]:
    """Each of several files begins a document of its name. If their sentences' ids clash, those get that name too."""
    if len(parts := [part for part in parts if part.blocks]) < 2:
        return list(parts)
    paths = [Path(part.name.removesuffix(".gz")) for part in parts]
    namings = (
        [own.stem for own in paths],
        [f"{own.parent.name}-{own.stem}" for own in paths],
        [own.name for own in paths],
    )
    names = next(
        (own for own in namings if len(set(own)) == len(own)), [f"{own.stem}-{at}" for at, own in enumerate(paths, 1)]
    )
    ids = [set(map(sentence_id, part.blocks)) - {None} for part in parts]
    clash, found = sum(map(len, ids)) > len(set().union(*ids)), []
    for part, name in zip(parts, map(_as_id, names), strict=True):
        blocks = [
            _with_id(block, f"{name}-{own}") if clash and (own := sentence_id(block)) else block
            for block in part.blocks
        ]
        found.append(replace(part, blocks=_begun(blocks, name)))
    return found


def as_document(part: Document) -> Document:
    """To stand among other texts: under its file's name, which also goes before ids that only count its sentences."""
    name, blocks = _as_id(Path(part.name.removesuffix(".gz")).stem), part.blocks
    if all(sentence_id(block) in (None, str(at)) for at, block in enumerate(blocks, 1)):
        blocks = [_with_id(block, f"{name}-{at}") for at, block in enumerate(blocks, 1)]
    return replace(part, blocks=_begun(blocks, name))


def _as_id(name: str) -> str:
    return composed(re.sub(r"[\s/]+", "_", name))


def _begun(blocks: Sequence[str], name: str) -> list[str]:
    is_begun = re.search(r"(?m)^#\s*newdoc", blocks[0])
    return [blocks[0] if is_begun else f"# newdoc id = {name}\n{blocks[0]}", *blocks[1:]]


def _with_id(block: str, name: str) -> str:
    old = _SENTENCE_ID.search(block)
    found = old or re.search(r"^(?!#\s*(global\.|new))", block, re.MULTILINE)
    assert found
    return block[: found.start()] + f"# sent_id = {name}" + "\n" * (old is None) + block[found.end() :]
