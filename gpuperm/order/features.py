"""Feature templates: Appendix A of Wang & Eisner (2018), and versions that see only tags or only relations.

A cell is a pair of labelled slots under one class of head. Each of its four table entries is the
sum of a few weights. A feature's key is a hash of its names, so models fitted on different
treebanks line up with no shared vocabulary. Stored models depend on the keys: they may never change.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from gpuperm.corpus.treebank import indices_in
from gpuperm.order.inference.backend import ADJACENT, ASTRIDE, LEFT, RIGHT

ANY, HEAD, EDGE = "<any>", "<head>", "<edge>"
TEMPLATE, CLASS, FIRST_TAG, FIRST_RELATION, SECOND_TAG, SECOND_RELATION = range(6)
# Templates 0 to 3 are the table's own zones and adjacency.
SIBLING, BEFORE_HEAD = 4, 5
_MULTIPLIER = np.int64(0x2545F4914F6CDD1D)
Keys = Int[np.ndarray, " features"]


@dataclass(frozen=True, eq=False)
class Features:
    symbols: Sequence[str]
    keys: Keys
    """In ascending order."""
    columns: Int[np.ndarray, "features 6"]
    """Each feature's template, then its class and labels as indices into `symbols`."""
    of_entry: Int[np.ndarray, "cells 4 terms"]
    """The features that each entry sums. One past the last stands for none."""

    @classmethod
    def of(cls, cells: Int[np.ndarray, "cells 5"], symbols: Sequence[str], *, backoff: bool) -> "Features":
        any_, head, edge = indices_in([ANY, HEAD, EDGE], symbols)
        relations = cells[:, [2, 4]]
        siblings = ((relations != head) & (relations != edge)).all(1)
        before_head = (relations[:, 1] == head) & (relations[:, 0] != head) & (relations[:, 0] != edge)
        # Heads and edges stay recognisable when relations are hidden.
        hidden_relations = np.where((relations == head) | (relations == edge), relations, any_)
        by_relation, by_tag = cells.copy(), cells.copy()
        by_relation[:, [1, 3]] = any_
        by_tag[:, [2, 4]] = hidden_relations
        views = np.stack([cells, by_relation, by_tag] if backoff else [cells], axis=1)
        alone = views.copy()
        alone[..., 3:] = any_

        # Six candidates for each cell and view: four zoned, one for sibling order, one for preceding the head.
        columns = np.empty((len(cells), 6, views.shape[1], 6), dtype=np.int16)
        columns[..., TEMPLATE] = np.arange(6)[:, None]
        columns[:, :BEFORE_HEAD, :, 1:], columns[:, BEFORE_HEAD, :, 1:] = views[:, None], alone
        fires = np.stack([siblings] * 3 + [np.ones_like(siblings), siblings, before_head], axis=1)
        firing = columns[fires].reshape(-1, 6)
        keys, found = np.unique(_keys(firing, symbols), return_inverse=True)
        distinct = np.empty((len(keys), 6), dtype=np.int64)
        distinct[found] = firing
        index = np.full(columns.shape[:3], len(keys))
        index[fires] = found.reshape(-1, views.shape[1])

        unzoned = np.stack([index[:, SIBLING]] * 3 + [np.full_like(index[:, 0], len(keys))], axis=1)
        unzoned[before_head, ASTRIDE] = index[before_head, BEFORE_HEAD]
        return cls(symbols, keys, distinct, np.concatenate([index[:, :4], unzoned], axis=2))

    def __len__(self) -> int:
        return len(self.keys)

    def names(self, column: int) -> np.ndarray:
        return np.array(self.symbols, dtype=object)[self.columns[:, column]]

    @cached_property
    def sides_of_relations(self) -> Bool[np.ndarray, " features"]:
        """The features that put a relation before its head, whatever its tag."""
        return (self.columns[:, TEMPLATE] == BEFORE_HEAD) & (self.columns[:, FIRST_TAG] == self.symbols.index(ANY))

    def mirrored(self) -> tuple[Keys, Float[np.ndarray, " features"]]:
        """The keys whose weights, times these signs, score each order as its reverse was scored."""
        one_sided = self.columns[:, TEMPLATE] == BEFORE_HEAD
        swapped = self.columns[:, [TEMPLATE, CLASS, SECOND_TAG, SECOND_RELATION, FIRST_TAG, FIRST_RELATION]]
        swapped[:, TEMPLATE] = np.array([RIGHT, ASTRIDE, LEFT, ADJACENT, SIBLING, BEFORE_HEAD])[swapped[:, TEMPLATE]]
        return np.where(one_sided, self.keys, _keys(swapped, self.symbols)), np.where(one_sided, -1, 1).astype(
            np.float32
        )


def _keys(columns: Int[np.ndarray, "features 6"], symbols: Sequence[str]) -> Keys:
    hashes = np.frombuffer(b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in symbols), "<i8")
    keys = columns[:, TEMPLATE].astype(np.int64)
    for column in range(CLASS, 6):
        keys *= _MULTIPLIER
        keys ^= keys >> 32
        keys += hashes[columns[:, column]]
    return keys
