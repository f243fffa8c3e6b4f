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
from gpuperm.corpus.gaps import with_gaps_guessed
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.scanning.detection import scan_tagged, scan_words
from gpuperm.corpus.scanning.request import Choice, Request
from gpuperm.corpus.scanning.sanity import warn_of_misreading
from gpuperm.corpus.scanning.scan import Scan
from gpuperm.corpus.scanning.tag_fit import UNIVERSAL_FIT, tag_fit
from gpuperm.corpus.scanning.trees import no_trees, trees_of
from gpuperm.corpus.schemes import Schemes
from gpuperm.corpus.tag_map import read_tag_map
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.tags import spellings
from gpuperm.corpus.treebank import Document, TaggedText, Treebank
from gpuperm.corpus.wording import HOW_TO_TAG, counted

_SUFFIXES = (".conllu", ".conll", ".conllx", ".conllup")
# A folder stands for its files of the first of these kinds that it has.
_TEXT_SUFFIXES = ((".txt",), (".csv", ".tsv", ".vrt", ".vert", ".flextext", ".tbt", ".sfm", ".usfm"))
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
    kinds = (_SUFFIXES, *_TEXT_SUFFIXES) if tag_files else (_SUFFIXES,)
    files = next(filter(None, (files_ending(path, suffixes) for suffixes in kinds)), [])
    if not files:
        raise InputError("this folder holds no CoNLL-U files.", "Their names end in .conllu or .conllu.gz.", file=path)
    return files


def conll_files(folder: Path) -> list[Path]:
    return files_ending(folder, _SUFFIXES)


def files_ending(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    return sorted(
        path
        for path in folder.iterdir()
        if path.name.lower().removesuffix(".gz").endswith(suffixes) and not path.name.startswith(".")
    )


class Reader:
    """Reads with the user's encoding, layout, tag map and choice about invalid sentences."""

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self.encoding = settings.encoding
        self.skip_invalid = settings.skip_invalid
        self.choice = Choice.parse(settings.layout, list(LAYOUTS))
        self.tag_map = read_tag_map(settings.tag_map, encoding=settings.encoding)
        self.schemes = Schemes()
        self.layout_applied = False

    def treebank(
        self, location: Location, *, allow_empty: bool = False, need_tags: bool = True, partial: bool = False
    ) -> Treebank:
        """Trees, in any layout that has heads. With `partial`, a word may have NO_HEAD."""
        trees, blocks = [], list[str]()
        for path in files_of(location):
            request = self.request(display_name(path))
            found = scan_tagged(read_text(path, encoding=self.encoding), request, self.choice, for_trees=True)
            if found is None:
                raise no_trees(request.file)
            if found.word_lines:
                _describe(found)
            part = self._treebank(found, request, need_tags=need_tags, partial=partial)
            trees.append(part.trees)
            blocks += part.blocks
        if not blocks and not allow_empty:
            raise InputError("holds no sentences.", "Name a CoNLL-U file with trees.", file=_name(location))
        joined = harmonised(trees)
        _check_count(joined.relation_names, limits.RELATIONS, "relations", _name(location))
        _check_count(joined.text.tagset, limits.TAGS, "tags", _name(location))
        return Treebank(_name(location), joined.text, blocks, joined)

    def document(self, location: Location, *, expected: Collection[str] = ()) -> Document:
        """Tagged text in any layout. Its trees are left behind. A missing tag is guessed, but stays `_` in `blocks`."""
        texts, blocks = [], []
        for path in files_of(location, tag_files=True):
            request = self.request(display_name(path), expected)
            found = scan_tagged(read_text(path, encoding=self.encoding), request, self.choice)
            if found is None:
                remedy = f"{HOW_TO_TAG}\nIf it has tags, say where, as in --layout columns,tag=2 or --layout mark=_."
                raise request.error("this is untagged text.", remedy)
            _describe(found)
            _list_faults(found)
            texts.append(self._text(found, request, need_tags=True))
            blocks += found.blocks
        if not blocks:
            raise InputError("holds no sentences.", "Name a file of tagged text.", file=_name(location))
        joined = TaggedText.join(texts)
        _check_count(joined.tagset, limits.TAGS, "tags", _name(location))
        return Document(_name(location), joined, blocks)

    def words(self, text: str, request: Request) -> Document | None:
        """A file that is cut into words, with `_` for each tag that it lacks. None if it is running text."""
        if (found := scan_words(text, request, self.choice)) is None:
            return None
        _describe(found)
        _list_faults(found)
        return Document(request.file, self._text(found, request, need_tags=False), found.blocks)

    def document_in_memory(self, conllu: str, name: str) -> Document:
        found = conll.scan(conllu, request := self.request(name))
        _list_faults(found)
        return Document(name, self._text(found, request, need_tags=True), found.blocks)

    def treebank_in_memory(self, conllu: str, name: str, *, partial: bool = False) -> Treebank:
        found = conll.scan(conllu, request := self.request(name))
        return self._treebank(found, request, need_tags=True, partial=partial)

    def warn_of_idle_layout(self) -> None:
        """To be called once a run's files are read."""
        if (self.choice or self.choice.text) and not self.layout_applied:
            log.warning("--layout does not apply to anything that this run reads.")

    def request(self, file: str, expected: Collection[str] = ()) -> Request:
        return Request(file, self.skip_invalid, frozenset(tag.upper() for tag in (*expected, *self.tag_map)))

    def _treebank(self, found: Scan, request: Request, *, need_tags: bool, partial: bool) -> Treebank:
        if set(found.heads) == {"_"}:
            raise no_trees(found.file)
        text = self._text(found, request, need_tags=need_tags)
        trees, kept = trees_of(found, text, skip_invalid=self.skip_invalid, partial=partial)
        _list_faults(found)
        return Treebank(found.file, trees.text, [found.blocks[sentence] for sentence in kept], trees)

    def _text(self, found: Scan, request: Request, *, need_tags: bool) -> TaggedText:
        self.layout_applied |= found.chosen
        if set(found.tags) == {UNTAGGED}:
            _take_xpos(found, request, need_tags=need_tags)
        text = TaggedText.of(found.tags, found.lengths, found.forms)
        if set(found.feats) - {"_"}:
            text = replace(text, feats=np.array(found.feats, dtype=object))
        if set(found.lemmas) - {"_"}:
            text = replace(text, lemmas=np.array(found.lemmas, dtype=object))
        if need_tags and text.tagset == (UNTAGGED,):
            cause = "this is untagged text." if found.word_lines else "the fourth column (UPOS) holds no tags."
            raise request.error(cause, HOW_TO_TAG)
        warn_of_misreading(found, text, request)
        self.schemes.check(set(found.relations), found.file)
        spelt = spellings(text.tagset, self.tag_map, file=found.file)
        if any(old != new for old, new in spelt.items()):
            found.blocks = [_respelt(block, spelt) for block in found.blocks]
        names = [spelt[tag] for tag in text.tagset]
        version = 2 if "CCONJ" in names else 1 if "CONJ" in names else None
        text = replace(text.retagged(["CCONJ" if tag == "CONJ" else tag for tag in names]), ud_version=version)
        return with_gaps_guessed(text, found) if need_tags else text


def _describe(found: Scan) -> None:
    size = f"{counted(len(found.lengths), 'sentence')}, {counted(len(found.forms), 'word')}"
    log.info("%s: read as %s: %s.", found.file, found.reading, size)


def _take_xpos(found: Scan, request: Request, *, need_tags: bool) -> None:
    """Tools with one layer of tags may export it as XPOS. Where tags are optional, only familiar ones are taken."""
    tags = conll.column_of(found.blocks, conll.XPOS)
    if set(tags) != {UNTAGGED} and (need_tags or tag_fit(tags, request.expected) > UNIVERSAL_FIT - 0.1):
        log.info("%s: the fourth column (UPOS) is empty; reading the tags of the fifth (XPOS).", found.file)
        found.tags = tags
        found.blocks = [
            conll.with_columns(block, {conll.UPOS: conll.column_of([block], conll.XPOS)}) for block in found.blocks
        ]


def _name(location: Location) -> str:
    return display_name(location) if isinstance(location, str | Path) else listing(location, most=3)


def _check_count(labels: Collection[str], limit: int, kind: str, file: str) -> None:
    if len(labels) > limit:
        raise InputError(
            f"has {len(labels):,} different {kind}; the limit is {limit}.",
            "Check that the text is tagged, and that the right column was read; --layout tag=N names another.",
            file=file,
        )


def _respelt(block: str, spelt: dict[str, str]) -> str:
    rows = [line.split("\t") for line in block.split("\n")]
    for row in rows:
        if not row[0].startswith("#"):
            tag = row[conll.UPOS]
            row[conll.UPOS] = spelt.get(tag, tag)
    return "\n".join("\t".join(row) for row in rows)


def _list_faults(found: Scan) -> None:
    for fault in found.faults:
        log.warning("left out a sentence: %s", str(fault).split("\n")[0])
