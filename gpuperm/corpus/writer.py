"""Writing synthetic treebanks, parses and tags as CoNLL-U."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from gpuperm.base.progress import log, progress
from gpuperm.corpus.formats.conll import (
    DEPREL,
    DEPS,
    HEAD,
    UPOS,
    is_graph,
    is_word,
    plain_block,
    with_columns,
    word_rows,
)
from gpuperm.corpus.rendering import reorder_block
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import NO_HEAD, Document, Positions, TaggedText, Treebank, Trees

_SENTENCE_ID = re.compile(r"^(#\s*sent_id\s*=\s*)([^\s/]+)(\S*)$", re.MULTILINE)
_PARALLEL_ID = re.compile(r"^#\s*(parallel_id\s*=\s*[^\s/]+/[^\s/]+\S*)$", re.MULTILINE)
_ENHANCED_ROOT = re.compile(r"\t0:root[\t|:]")
_STARTS_PARAGRAPH = re.compile(r"^#\s*new(doc|par)\b", re.MULTILINE)
# Only a file's first line may name its columns.
_COLUMNS_HEADER = re.compile(r"\A#\s*global\.columns\s*=.*\n")
_FINAL_NO_SPACE = re.compile(r"(?<=\t)SpaceAfter=No$|(?<=\t)SpaceAfter=No\||\|SpaceAfter=No")


@dataclass(frozen=True, eq=False)
class Pass:
    """Some sentences of a source, with new positions for all of its words, or None to leave them alone."""

    source: Treebank
    sentences: Int[np.ndarray, " chosen"]
    positions: Positions | None

    def trees(self) -> Trees:
        trees = self.source.trees
        return (trees if self.positions is None else trees.reordered(self.positions)).select(self.sentences)


def synthetic_text(sources: Sequence[Treebank], passes: Iterable[Pass]) -> Iterator[str]:
    """The passes as one valid file, a sentence at a time."""
    identities = _Identities(sources)
    # The validator wants enhanced dependencies in all sentences or in none.
    enhanced = any(_ENHANCED_ROOT.search(block) for source in sources for block in source.blocks)
    previous = ""
    for part in passes:
        source, offsets = part.source, part.source.text.offsets.tolist()
        positions = None if part.positions is None else part.positions.tolist()
        for sentence in progress(part.sentences.tolist(), "writing", unit=" sentences"):
            block = source.blocks[sentence]
            if positions is not None:
                block = reorder_block(block, positions[offsets[sentence] : offsets[sentence + 1]])
            if enhanced and not _ENHANCED_ROOT.search(block) and all(row[DEPS] == "_" for row in word_rows(block)):
                block = _with_basic_deps(block)
            if previous:
                block = _COLUMNS_HEADER.sub("", block)
                if _STARTS_PARAGRAPH.search(block):
                    previous = _with_final_space(previous)
                yield previous + "\n\n"
            previous = identities.unique(block)
    if previous:
        yield previous + "\n\n"
    if any(source.blocks and "global.Entity" in source.blocks[0] for source in sources):
        log.info("coreference spans (Entity in MISC) are left out of sentences whose order changed.")


class _Identities:
    """Keeps `sent_id` and `parallel_id` unique, in memory that does not grow with the copies."""

    def __init__(self, sources: Sequence[Treebank]) -> None:
        self.uses: Counter[str] = Counter()
        self.mark = "-copy"
        while any(self.mark in block for source in sources for block in source.blocks):
            self.mark += "x"

    def unique(self, block: str) -> str:
        block = _SENTENCE_ID.sub(self._sentence_id, block, count=1)
        return _PARALLEL_ID.sub(self._parallel_id, block) if "parallel_id" in block else block

    def _sentence_id(self, found: re.Match[str]) -> str:
        self.uses[name := found[2] + found[3]] += 1
        return found[0] if self.uses[name] == 1 else f"{found[1]}{found[2]}{self.mark}{self.uses[name]}{found[3]}"

    def _parallel_id(self, found: re.Match[str]) -> str:
        self.uses[found[1]] += 1
        return found[0] if self.uses[found[1]] == 1 else f"# source_{found[1]}"


def _with_final_space(block: str) -> str:
    """The last token of a paragraph may not have SpaceAfter=No."""
    if "SpaceAfter=No" not in block:
        return block
    lines = block.split("\n")
    last = max(index for index, line in enumerate(lines) if is_word(line))
    ending = "-" + lines[last].partition("\t")[0]
    last = next((index for index, line in enumerate(lines) if line.partition("\t")[0].endswith(ending)), last)
    if lines[last][0] != "#":
        lines[last] = _FINAL_NO_SPACE.sub("", lines[last])
        lines[last] += "_" * lines[last].endswith("\t")
    return "\n".join(lines)


def _with_basic_deps(block: str) -> str:
    return with_columns(block, {DEPS: [f"{row[HEAD]}:{row[DEPREL]}" for row in word_rows(block)]})


def parsed_text(document: Document, trees: Trees) -> Iterator[str]:
    """The document with new HEAD and DEPREL. Where they outdate DEPS, it repeats the new tree."""
    heads = np.where(trees.heads == NO_HEAD, "_", trees.heads.astype(str)).tolist()
    relations = np.array(trees.relation_names, dtype=object)[trees.relations].tolist()
    offsets = trees.text.offsets.tolist()
    for block, start, end in zip(document.blocks, offsets, offsets[1:], strict=False):
        parsed, rows = with_columns(block, {HEAD: heads[start:end], DEPREL: relations[start:end]}), word_rows(block)
        outdated = parsed != block and any(row[DEPS] != "_" for row in rows) and is_graph(rows)
        yield (_with_basic_deps(parsed) if outdated else parsed) + "\n\n"


def tagged_text(document: Document, text: TaggedText, *, keep: bool = False) -> Iterator[str]:
    """The document with the tags of `text`. With `keep`, only its untagged words get them."""
    tags = _written_tags(text)
    for block, start, end in zip(document.blocks, text.offsets, text.offsets[1:], strict=False):
        new = tags[start:end]
        if keep:
            new = [tag if row[UPOS] == UNTAGGED else row[UPOS] for row, tag in zip(word_rows(block), new, strict=True)]
        yield with_columns(block, {UPOS: new}) + "\n\n"


def document_of(text: TaggedText, name: str = "") -> Document:
    """Bare CoNLL-U lines for text that came with none."""
    forms, tags, offsets = text.forms.tolist(), _written_tags(text), text.offsets.tolist()
    spans = enumerate(itertools.pairwise(offsets), 1)
    return Document(
        name, text, [plain_block(forms[start:end], tags[start:end], number) for number, (start, end) in spans]
    )


def _written_tags(text: TaggedText) -> list[str]:
    names = ["CONJ" if tag == "CCONJ" and text.ud_version == 1 else tag for tag in text.tagset]
    return np.array(names, dtype=object)[text.tags].tolist()
