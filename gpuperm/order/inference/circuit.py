"""All nodes of a treebank as one compiled circuit: what fitting and tuning run on a CPU.

Tables are never laid out. Each node reads its factors from the cells, and adds its expectations back to them.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gpuperm.kernels.cpu import circuits, partition
from gpuperm.order.inference.backend import ADJACENT, ASTRIDE, LEFT

# A wiring for 12 free dependents takes 7 MB, and each further dependent more than doubles that.
MOST_DEPENDENTS = 12
# Of the largest score, in the finite difference. Rounding and curvature then each err by about this share.
_STEP = 1e-6

ByCell = Float[np.ndarray, "pairs cells 4"]
ByEvent = Float[np.ndarray, "pairs events+1"]


class Kinds(NamedTuple):
    """The distinct nodes of one size."""

    cells: Int[np.ndarray, "kinds slots slots"]
    forbidden: Bool[np.ndarray, "kinds slots slots 4"]
    repeats: Int[np.ndarray, " kinds"]


class Expectations(NamedTuple):
    """Totals over all nodes. For a pair whose scores are too extreme for plain products, `log_z` is NaN."""

    log_z: Float[np.ndarray, " pairs"]
    counts: ByCell
    factors: ByCell


class _Wiring(NamedTuple):
    gates: circuits.Gates
    size: int
    inputs: Int[np.ndarray, "3 inputs"]
    """The two slots and the zone of each. Those that are events come first."""
    events: int


@lru_cache(maxsize=2048)
def _wiring(places: int, constraints: bytes) -> _Wiring:
    planes = np.frombuffer(constraints, bool).reshape(2, places, places)
    gates = partition.wire(*(np.stack([plane, plane.T]) for plane in planes))
    shape, used = (places + 1, places + 1, 4), np.flatnonzero(np.bincount(gates.ravel()))
    inputs = np.stack(np.unravel_index(used[used < np.prod(shape)], shape))
    is_event = (inputs[2] == ADJACENT) | ((inputs[2] == ASTRIDE) & (inputs[1] == places - 1))
    events_first = np.argsort(~is_event, kind="stable")
    used[: len(is_event)] = used[events_first]
    number = np.empty(used[-1] + 1, np.uint32)
    number[used] = circuits.WIDTH * np.arange(len(used))
    return _Wiring(number[gates], len(used), inputs[:, events_first], int(is_event.sum()))


def _by_wiring(kinds: Kinds) -> list[tuple[_Wiring, Int[np.ndarray, "alike 1"], Int[np.ndarray, "alike slots"]]]:
    """Kinds that share their constraints, once each has its slots in the order given with it."""
    count, places = len(kinds.cells), kinds.cells.shape[1] - 1
    planes = np.stack([kinds.forbidden[:, :-1, :-1, zone] for zone in (ASTRIDE, ADJACENT)], axis=1)
    boundness = (planes[:, 0].sum(1) * places + planes[:, 0].sum(2))[:, :-1]
    slots = np.hstack([np.argsort(boundness, axis=1, kind="stable"), np.tile([places - 1, places], (count, 1))])
    planes = np.take_along_axis(np.take_along_axis(planes, slots[:, None, :-1, None], 2), slots[:, None, None, :-1], 3)
    alike: dict[bytes, list[int]] = {}
    for kind, constraints in enumerate(planes):
        alike.setdefault(constraints.tobytes(), []).append(kind)
    return [(_wiring(places, constraints), np.array(own)[:, None], slots[own]) for constraints, own in alike.items()]


class Circuit:
    def __init__(self, buckets: Sequence[Kinds], cells: int) -> None:
        """`buckets` is not empty. Events are numbered as the cells of all kinds are, laid end to end."""
        self.opposite = np.empty(cells, np.int64)
        plan, parts, first_event = [], [], 0
        for kinds in buckets:
            self.opposite[kinds.cells] = kinds.cells.mT
            width = kinds.cells.shape[1]
            for wiring, own, slots in _by_wiring(kinds):
                first, second, zone = slots[:, wiring.inputs[0]], slots[:, wiring.inputs[1]], wiring.inputs[2]
                events = first_event + (own * width + first) * width + np.where(zone == ADJACENT, second, first)
                entries = kinds.cells[own, first, second] * 4 + zone
                parts.append(
                    (wiring.gates, entries.ravel(), events[:, : wiring.events].ravel(), kinds.repeats[own[:, 0]])
                )
                plan.append((len(wiring.gates), wiring.size, len(zone), wiring.events, len(own)))
            first_event += kinds.cells.size
        gates, entries, events, repeats = map(np.concatenate, zip(*parts, strict=True))
        self.events = events.astype(np.uint32)
        """Those that the constraints allow."""
        self._arrays = np.array(plan), gates, entries.astype(np.uint32), self.events, repeats.astype(float)
        self._size, self.width = max(row[1] for row in plan), first_event + 1

    def expectations(self, scores: ByCell, marginals: ByEvent) -> Expectations:
        """Also fills in the `marginals` of the events that can happen."""
        folded = scores.astype(float)
        folded[..., LEFT] -= folded[..., ASTRIDE] + folded[..., ASTRIDE].take(self.opposite, axis=1)
        with np.errstate(over="ignore"):
            factors = np.exp(folded, out=folded)
        return Expectations(*self._run(factors, marginals[:0], np.zeros(0), marginals), factors)

    def covariance(self, at: Expectations, direction: ByEvent) -> ByCell:
        """The backward pass of the marginals: the change of the counts along `direction` (Domke 2010)."""
        steps = _STEP / np.abs(direction[:, :-1]).max(1).astype(float).clip(min=1e-100)
        _, moved = self._run(at.factors, direction, steps, direction[:0])
        moved -= at.counts
        moved *= 1 / steps[:, None, None]
        moved[np.isnan(at.log_z)] = 0
        return moved

    def _run(
        self, factors: ByCell, direction: ByEvent, steps: Float[np.ndarray, " pairs"], marginals: ByEvent
    ) -> tuple[Float[np.ndarray, " pairs"], ByCell]:
        log_z, counts = np.zeros(len(factors)), np.zeros_like(factors)
        flat_factors, flat_counts = (array.reshape(len(factors), -1) for array in (factors, counts))
        room = tuple(circuits.blank(self._size, lanes) for lanes in (1, 1, circuits.WIDTH, circuits.WIDTH))
        partition.expectations(*self._arrays, (flat_factors, direction, steps), room, (log_z, flat_counts, marginals))
        log_z[~np.isfinite(flat_counts).all(1)] = np.nan
        counts[np.isnan(log_z)] = 0
        counts[..., ASTRIDE] -= counts[..., LEFT] + counts[..., LEFT].take(self.opposite, axis=1)
        return log_z, counts
