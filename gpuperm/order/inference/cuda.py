"""The Triton kernels behind the backend interface, each with its check against plain torch."""

from collections.abc import Callable
from types import ModuleType

import torch
from torch import Tensor

from gpuperm.base.accelerated import CheckedKernel, Comparison
from gpuperm.order.inference.backend import (
    ADJACENT,
    ASTRIDE,
    FORBIDDEN,
    LEFT,
    RIGHT,
    Backend,
    Moments,
    Tables,
    dependents_of,
)
from gpuperm.order.inference.enumeration import Enumeration, incidence_for
from gpuperm.order.inference.subsets import FusedSubsets, Subsets, crossing, sets_of, side_totals, sides_of


class TritonEnumeration(Enumeration):
    def __init__(self, kernel: ModuleType) -> None:
        self.kernel = kernel

    def moments(self, tables: Tables) -> Moments:
        log_z, marginals = self.kernel.expectations(tables.flatten(1), incidence_for(tables), None)
        return log_z, marginals.view_as(tables)

    def covariance(self, tables: Tables, marginals: Tables, direction: Tables) -> Tables:
        return self.kernel.expectations(tables.flatten(1), incidence_for(tables), direction.flatten(1))[1].view_as(
            tables
        )


class TritonSubsets(FusedSubsets):
    """The kernels run both recurrences without their (sets, m, m) intermediates; torch joins the two sides."""

    def __init__(self, kernel: ModuleType) -> None:
        self.kernel = kernel

    def moments(self, tables: Tables) -> Moments:
        tables, m = tables.double(), dependents_of(tables)
        sets, (adjacent, pair) = sets_of(m, tables.device), sides_of(tables)
        prefix = self.kernel.prefixes(adjacent, pair, sets.layers)
        cross, (left, right) = crossing(tables), side_totals(tables, prefix, torch.logsumexp)
        by_left_set = cross + left + right.flip(1)
        log_z = by_left_set.logsumexp(1)
        outside = torch.stack([cross + right.flip(1), (cross + left).flip(1)]) - log_z[:, None]
        neighbours, pairs = self.kernel.side_marginals(adjacent, pair, sets.layers, prefix, outside)

        marginals = torch.zeros_like(tables)
        marginals[..., ADJACENT] = neighbours[0] + neighbours[1].mT
        marginals[..., LEFT], marginals[..., RIGHT] = pairs[0], pairs[1].mT
        # The head counts as being on both sides, which gives its pairs along with the others.
        on_left = torch.nn.functional.pad(sets.member.double(), (0, 1), value=1.0)
        on_right = torch.nn.functional.pad(1 - sets.member.double(), (0, 1), value=1.0)
        marginals[:, :-1, :-1, ASTRIDE] = (by_left_set.softmax(1)[:, None] * on_left.T) @ on_right
        marginals[:, m, m, ASTRIDE] = 0
        return log_z, marginals


def _comparison(fused: Callable[[ModuleType], Backend], plain: Backend) -> Comparison:
    def compare(kernel: ModuleType, device: torch.device, m: int) -> list[tuple[Tensor, Tensor]]:
        # The largest nodes take much memory, and have programs enough without a third.
        shape = 2, 3 if m < 12 else 2, m + 2, m + 2, 4
        tables, direction = torch.randn(shape, generator=torch.Generator().manual_seed(m)).to(device)
        tables[0, 0, m, ASTRIDE] = FORBIDDEN
        results = []
        for backend in (fused(kernel), plain):
            log_z, marginals = backend.moments(tables)
            covariance = backend.covariance(tables, marginals, direction)
            results.append([part.float() for part in (log_z, marginals, covariance)])
        return list(zip(*results, strict=True))

    return compare


ENUMERATION = CheckedKernel("enumeration", _comparison(TritonEnumeration, Enumeration()))
SUBSETS = CheckedKernel("subsets", _comparison(TritonSubsets, Subsets()))
