"""Sentences into and out of the kernels that work on their bytes. What a kernel declines is left to the caller.

The kernels are imported on first use, because a small run is over before Numba has loaded.
"""

import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, UInt8

from gpuperm.corpus.treebank import Positions, offsets_of

CHUNK_SENTENCES = 500
"""Few enough for their bytes to stay in the processor's cache."""
# Python handles about this many lines while Numba loads a kernel, and while it loads itself too.
FEWEST_LINES, _FEWEST_TO_IMPORT = 6_000, 150_000
_CUTS = 12
# Text from memory may hold lone surrogates.
_UTF8 = ("utf-8", "surrogatepass")

Bytes = UInt8[np.ndarray, " bytes"]
Offsets = Int[np.ndarray, " sentences+1"]


class CleanSentences(NamedTuple):
    blocks: list[str]
    lines_before: Int[np.ndarray, " sentences"]
    lengths: Int[np.ndarray, " sentences"]
    columns: list[list[str]]


def pays_off(lines: int) -> bool:
    return lines >= (FEWEST_LINES if "numba" in sys.modules else _FEWEST_TO_IMPORT)


def scanned(text: str, columns: Sequence[int]) -> CleanSentences | None:
    """None if any line needs a repair or an error. Equal values are one string object."""
    from gpuperm.kernels.cpu.scanning import scan

    data = text.encode(*_UTF8) + b"\n\n"
    array = np.frombuffer(data, np.uint8)
    lines = int(np.count_nonzero(array == ord("\n")))
    most = len(columns) * lines
    table, spans = np.zeros(2 << most.bit_length(), np.int32), np.empty((most, 2), np.int64)
    values, sentences = np.empty((len(columns), lines), np.int64), np.empty((lines, 4), np.int64)
    count = scan(array, np.array(columns), np.empty(_CUTS, np.int64), table, spans, values, sentences)
    if count < 0:
        return None
    starts, ends, lines_before, lengths = sentences[:count].T
    values = values[:, : lengths.sum()]
    distinct = np.array(_decoded(data, *spans[: values.max(initial=-1) + 1].T), dtype=object)
    return CleanSentences(_decoded(data, starts, ends), lines_before, lengths, distinct[values].tolist())


def reordered(
    blocks: Sequence[str], offsets: Offsets, positions: Positions, basic: Bool[np.ndarray, " sentences"]
) -> list[str]:
    """A declined sentence is empty. In the `basic` ones, DEPS repeats the tree."""
    from gpuperm.kernels.cpu.rendering import reorder

    text, starts = _encoded(blocks)
    rows = int(np.diff(offsets).max()) + 1
    lines, facts = np.empty((rows, 2, _CUTS), np.int64), np.zeros((6, rows), np.int64)
    out, ends = np.empty(5 * len(text), np.uint8), np.zeros_like(starts)
    reorder(text, starts, offsets, positions.astype(np.int64), basic, lines, facts, out, ends)
    return _blocks(out, ends)


def attached(
    blocks: Sequence[str],
    offsets: Offsets,
    heads: Int[np.ndarray, " all_words"],
    relations: Int[np.ndarray, " all_words"],
    relation_names: Sequence[str],
) -> tuple[list[str], Int[np.ndarray, "sentences 3"]]:
    """A declined sentence is empty. The counts are of words that had an arc, those changed, and outdated graphs."""
    from gpuperm.kernels.cpu.attaching import attach

    (text, starts), (names, bounds) = _encoded(blocks), _encoded(relation_names)
    words = slice(offsets[0], offsets[-1])
    arcs = np.stack([heads[words], bounds[relations[words]], bounds[relations[words] + 1] - 1], axis=1)
    out = np.empty(len(text) + 2 * int((arcs[:, 2] - arcs[:, 1] + 24).sum()), np.uint8)
    ends, counts = np.zeros_like(starts), np.zeros((len(blocks), 3), np.int64)
    attach(text, starts, offsets - offsets[0], arcs, names, np.empty(_CUTS, np.int64), counts, out, ends)
    return _blocks(out, ends), counts


def _encoded(texts: Sequence[str]) -> tuple[Bytes, Offsets]:
    """Each with a line feed after it."""
    parts = [text.encode(*_UTF8) for text in texts]
    return np.frombuffer(b"\n".join([*parts, b""]), np.uint8), offsets_of([len(part) + 1 for part in parts])


def _blocks(out: Bytes, ends: Offsets) -> list[str]:
    return _decoded(out[: ends[-1]].tobytes(), ends[:-1], np.maximum(ends[1:] - 1, 0))


def _decoded(data: bytes, starts: Int[np.ndarray, " texts"], stops: Int[np.ndarray, " texts"]) -> list[str]:
    return [data[start:stop].decode(*_UTF8) for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]
