"""New heads and relations in the lines of a document."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpuperm.corpus import compiled
from gpuperm.corpus.formats.conll import DEPREL, DEPS, HEAD, is_graph, with_basic_deps, with_columns, word_rows
from gpuperm.corpus.treebank import NO_HEAD, Document, Trees


class Attached(NamedTuple):
    block: str
    given: int
    """The words that had a head or a relation."""
    changed: int
    outdated: bool
    """Whether there was an enhanced graph, which now repeats the new tree."""
    other_use: bool = False
    """Whether the ninth column holds something else."""


def attached(document: Document, trees: Trees) -> Iterator[Attached]:
    for first in range(0, len(trees), compiled.CHUNK_SENTENCES):
        blocks = document.blocks[first : first + compiled.CHUNK_SENTENCES]
        offsets = trees.text.offsets[first : first + len(blocks) + 1]
        done, counts = [""] * len(blocks), []
        if compiled.pays_off(trees.text.words):
            done, table = compiled.attached(blocks, offsets, trees.heads, trees.relations, trees.relation_names)
            counts = table.tolist()
        for at, block in enumerate(done):
            if block:
                yield Attached(block, *counts[at])
            else:
                words = slice(offsets[at], offsets[at + 1])
                heads = ["_" if head == NO_HEAD else str(head) for head in trees.heads[words].tolist()]
                yield _attach(blocks[at], heads, [trees.relation_names[own] for own in trees.relations[words].tolist()])


def _attach(block: str, heads: Sequence[str], relations: Sequence[str]) -> Attached:
    rows, parsed = word_rows(block), with_columns(block, {HEAD: heads, DEPREL: relations})
    graph = is_graph(rows)
    outdated = graph and parsed != block and any(row[DEPS] != "_" for row in rows)
    arcs = zip(rows, heads, relations, strict=True)
    return Attached(
        with_basic_deps(parsed) if outdated else parsed,
        sum(row[HEAD] != "_" or row[DEPREL] != "_" for row in rows),
        sum(row[HEAD] not in ("_", head) or row[DEPREL] not in ("_", relation) for row, head, relation in arcs),
        outdated,
        not graph,
    )
