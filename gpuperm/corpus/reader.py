"""Reading sources and targets from files and folders."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from gpuperm.base import limits
from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike, display_name, read_text
from gpuperm.base.settings import Settings
from gpuperm.corpus.download import treebank_folder
from gpuperm.corpus.formats import LAYOUTS, conll
from gpuperm.corpus.formats.tag_lines import HOW_TO_TAG
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.structure import unrooted
from gpuperm.corpus.tags import read_tag_map, spellings
from gpuperm.corpus.treebank import Document, TaggedText, Treebank, Trees, indices_in, intern

_SUFFIXES = (".conllu", ".conll", ".conllx", ".conllup")
_SKIP = "--skip-invalid leaves such sentences out."
Location: TypeAlias = PathLike | Sequence["Location"]


def each_of(location: Location) -> list[Location]:
    """A list stands for several treebanks, and anything else for one."""
    return [location] if isinstance(location, str | Path) else list(location)


def files_of(location: Location, *, tag_files: bool = False) -> list[Path]:
    """The files that a path, a folder, a `ud:NAME` or a list of those stands for."""
    if not isinstance(location, str | Path):
        return [file for part in location for file in files_of(part, tag_files=tag_files)]
    path = treebank_folder(str(location)) if str(location).startswith("ud:") else Path(location)
    if not path.is_dir():
        if str(path) != "-" and not path.exists():
            raise InputError("no such file or folder.", "Check the path.", file=location)
        return [path]
    files = conll_files(path) or (_files_ending(path, (".txt",)) if tag_files else [])
    if not files:
        raise InputError("this folder holds no CoNLL-U files.", "Their names end in .conllu or .conllu.gz.", file=path)
    return files


def conll_files(folder: Path) -> list[Path]:
    return _files_ending(folder, _SUFFIXES)


def _files_ending(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    return sorted(
        path
        for path in folder.iterdir()
        if path.name.lower().removesuffix(".gz").endswith(suffixes) and not path.name.startswith(".")
    )


class Reader:
    """Reads with the user's encoding, tag map and choice about invalid sentences."""

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self.encoding = settings.encoding
        self.skip_invalid = settings.skip_invalid
        self.tag_map = read_tag_map(settings.tag_map, encoding=settings.encoding)

    def treebank(self, location: Location, *, allow_empty: bool = False, need_tags: bool = True) -> Treebank:
        trees, blocks = [], []
        for path in files_of(location):
            text, name = read_text(path, encoding=self.encoding), display_name(path)
            if not conll.recognises(text):
                raise _no_trees(name)
            found = conll.scan(text, file=name, skip_invalid=self.skip_invalid)
            del text
            file_trees, kept = self._trees(found, self._text(found, need_tags=need_tags))
            trees.append(file_trees)
            blocks += [found.blocks[sentence] for sentence in kept]
            _list_faults(found)
        if not blocks and not allow_empty:
            raise InputError("holds no sentences.", "Name a CoNLL-U file with trees.", file=_name(location))
        joined = harmonised(trees)
        _check_count(joined.relation_names, limits.RELATIONS, "relations", _name(location))
        _check_count(joined.text.tagset, limits.TAGS, "tags", _name(location))
        return Treebank(_name(location), joined.text, blocks, joined)

    def document(self, location: Location, *, expected: Collection[str] = ()) -> Document:
        """Tagged text. HEAD and DEPREL are never looked at."""
        texts, blocks = [], []
        for path in files_of(location, tag_files=True):
            text, name = read_text(path, encoding=self.encoding), display_name(path)
            layout = next(LAYOUTS[kind] for kind in LAYOUTS if LAYOUTS[kind].recognises(text))
            found = layout.scan(text, file=name, skip_invalid=self.skip_invalid, expected={*expected, *self.tag_map})
            texts.append(self.scanned(found, need_tags=True))
            blocks += found.blocks
        if not blocks:
            raise InputError("holds no sentences.", "Name a file of tagged text.", file=_name(location))
        joined = TaggedText.join(texts)
        _check_count(joined.tagset, limits.TAGS, "tags", _name(location))
        return Document(_name(location), joined, blocks)

    def scanned(self, found: conll.Scan, *, need_tags: bool) -> TaggedText:
        _list_faults(found)
        return self._text(found, need_tags=need_tags)

    def _text(self, found: conll.Scan, *, need_tags: bool) -> TaggedText:
        text = TaggedText.of(found.tags, found.lengths, found.forms)
        if need_tags and text.tagset == ("_",):
            raise InputError("the fourth column (UPOS) holds no tags.", HOW_TO_TAG, file=found.file)
        spelt = spellings(text.tagset, self.tag_map, file=found.file)
        if any(old != new for old, new in spelt.items()):
            found.blocks = [_respelt(block, spelt) for block in found.blocks]
        names = [spelt[tag] for tag in text.tagset]
        version = 2 if "CCONJ" in names else 1 if "CONJ" in names else None
        return replace(text.retagged(["CCONJ" if tag == "CONJ" else tag for tag in names]), ud_version=version)

    def _trees(self, found: conll.Scan, text: TaggedText) -> tuple[Trees, np.ndarray]:
        """The file's valid trees, and which of its sentences they are."""
        if set(found.heads) == {"_"}:
            raise _no_trees(found.file)
        heads = indices_in(found.heads, conll.NUMERALS)
        stray = (heads < 0) | (heads > text.lengths[text.sentence_of])
        relations, names = intern(found.relations)
        trees = Trees(text, np.where(stray, 0, heads), relations, names).relabelled([name.lower() for name in names])
        faulty = np.flatnonzero(stray | unrooted(trees.parents, limits.SENTENCE_WORDS))
        invalid, first = np.unique(text.sentence_of[faulty], return_index=True)
        for sentence, word in zip(invalid, faulty[first], strict=True):
            line, name = found.locate(sentence, text.positions[word])
            cause = f"the heads of {name} form a cycle, so it is not a tree."
            if stray[word]:
                cause = f"HEAD is {found.heads[word][:20]!r}, but {name} has words 1 to {text.lengths[sentence]}."
            fault = InputError(cause, f"Correct the HEAD column. {_SKIP}", file=found.file, line=line)
            if not self.skip_invalid:
                raise fault
            found.faults.append(fault)
        _warn_of_extra_roots(found, np.flatnonzero(heads == 0), text)
        kept = np.setdiff1d(np.arange(len(text)), invalid)
        return (trees.select(kept) if len(invalid) else trees), kept


def _name(location: Location) -> str:
    return display_name(location) if isinstance(location, str | Path) else listing(location, most=3)


def _no_trees(file: str) -> InputError:
    return InputError(
        "has no trees.", "This has to be CoNLL-U with HEAD and DEPREL. Tags alone can be a target.", file=file
    )


def _check_count(labels: Collection[str], limit: int, kind: str, file: str) -> None:
    if len(labels) > limit:
        raise InputError(
            f"has {len(labels):,} different {kind}; the limit is {limit}.",
            "Check that the columns are in CoNLL-U's order, and that the text is tagged.",
            file=file,
        )


def _respelt(block: str, spelt: dict[str, str]) -> str:
    rows = [line.split("\t") for line in block.split("\n")]
    for row in rows:
        if not row[0].startswith("#"):
            tag = row[conll.UPOS]
            row[conll.UPOS] = spelt.get(tag, tag)
    return "\n".join("\t".join(row) for row in rows)


def _list_faults(found: conll.Scan) -> None:
    for fault in found.faults:
        log.warning("left out a sentence: %s", str(fault).split("\n")[0])


def _warn_of_extra_roots(found: conll.Scan, roots: np.ndarray, text: TaggedText) -> None:
    extra = roots[1:][np.diff(text.sentence_of[roots]) == 0]
    if len(extra):
        line, name = found.locate(text.sentence_of[extra[0]], text.positions[extra[0]])
        others = len(np.unique(text.sentence_of[extra])) - 1
        more = f", as do {others} more sentences" if others else ""
        log.warning("%s, line %d: %s has several roots%s; all stay roots.", found.file, line, name, more)
