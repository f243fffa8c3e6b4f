"""Writing a parse into the rows of one sentence's words, whether those come from a file or from memory."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gpuperm.corpus.blocks import DEPREL, DEPS, HEAD, MISC, is_graph

Rows = list[list[str]]
CONFIDENCE_KEY, _BESIDE_THEIRS = "Confidence=", "ParserConfidence="
_PROBABILITY = re.compile(CONFIDENCE_KEY + r"(0\.\d\d|1\.00)")


class Replaced(NamedTuple):
    given: int = 0
    """The words that had a head or a relation."""
    changed: int = 0
    graphs: int = 0
    """Enhanced graphs, which now repeat the new tree."""
    other_uses: int = 0
    """Sentences whose ninth column holds something else."""


def total(counts: Sequence[Replaced]) -> Replaced:
    return Replaced(*map(sum, zip(*counts, strict=True)))


def set_arcs(rows: Rows, heads: Sequence[str], relations: Sequence[str]) -> Replaced:
    arcs, graph = list(zip(rows, heads, relations, strict=True)), is_graph(rows)
    given = sum(row[HEAD] != "_" or row[DEPREL] != "_" for row in rows)
    changed = sum(row[HEAD] not in ("_", head) or row[DEPREL] not in ("_", relation) for row, head, relation in arcs)
    differs = any(row[HEAD : DEPREL + 1] != [head, relation] for row, head, relation in arcs)
    outdated = graph and differs and any(row[DEPS] != "_" for row in rows)
    for row, head, relation in arcs:
        row[HEAD : DEPS + 1] = head, relation, f"{head}:{relation}" if outdated else row[DEPS]
    return Replaced(given, changed, outdated, not graph)


def fill_arcs(rows: Rows, heads: Sequence[str], relations: Sequence[str]) -> Replaced:
    """Only where there is a `_`. A begun enhanced graph gets the same arcs in its gaps."""
    begun = is_graph(rows) and any(row[DEPS] != "_" for row in rows)
    for row, head, relation in zip(rows, heads, relations, strict=True):
        for column, new in enumerate((head, relation, f"{head}:{relation}" if begun else "_"), HEAD):
            row[column] = new if row[column] == "_" else row[column]
    return Replaced()


def fill_cells(rows: Rows, columns: Mapping[int, Sequence[str]], start: int) -> None:
    """Only where there is a `_`. The columns are those of a whole text, in which these words begin at `start`."""
    for column, values in columns.items():
        for row, value in zip(rows, values[start : start + len(rows)], strict=True):
            if row[column] == "_":
                row[column] = value


def set_confidence(rows: Rows, probabilities: Sequence[float] | None) -> None:
    """None only takes out those of an earlier parse, which have two decimals and are on every word of the sentence."""
    if probabilities is None and all(CONFIDENCE_KEY not in row[MISC] for row in rows):
        return
    parsed = all(CONFIDENCE_KEY in row[MISC] for row in rows)
    for at, row in enumerate(rows):
        items = [item for item in row[MISC].split("|") if item != "_"]
        if any(item.startswith(_BESIDE_THEIRS) for item in items):
            items = [item for item in items if not item.startswith(_BESIDE_THEIRS)]
        else:
            items = [item for item in items if not (parsed and _PROBABILITY.fullmatch(item))]
        key = _BESIDE_THEIRS if any(item.startswith(CONFIDENCE_KEY) for item in items) else CONFIDENCE_KEY
        row[MISC] = "|".join(items if probabilities is None else [*items, f"{key}{probabilities[at]:.2f}"]) or "_"
