"""A grid's table, summed up by variant."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import kendalltau

from gpuperm.base.storage import Format
from gpuperm.evaluation.significance import bootstrap_interval, paired_permutation

GRID_FORMAT = Format("grid", 1)
GRID = "grid.json"
Row = dict[str, Any]
_HARM = -2.0


def by_variant(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """One row for each pair that has scores, with its seeds averaged: the pair is the unit of every test."""
    groups: defaultdict[str, defaultdict[tuple[str, str], list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if not row["error"]:
            groups[row["variant"]][row["source"], row["target"]].append(row)
    return {
        variant: [
            {name: mean(seeds, name) if isinstance(value, float) else value for name, value in seeds[0].items()}
            for seeds in pairs.values()
        ]
        for variant, pairs in groups.items()
    }


def mean(rows: Sequence[Row], name: str) -> float | None:
    values = [row[name] for row in rows if row[name] is not None]
    return float(np.mean(values)) if values else None


def summarise(rows: Sequence[Row]) -> list[Row]:
    found = []
    for variant, pairs in by_variant(rows).items():
        gains = np.array([pair["uas_gain"] for pair in pairs])
        means = ("original_uas", "uas", "uas_gain", "las_gain", "original_parsability", "parsability")
        tau = (
            kendalltau([pair["divergence"] for pair in pairs], [pair["uas"] for pair in pairs]).statistic
            if len(pairs) > 2
            else np.nan
        )
        found.append(
            {"variant": variant, "pairs": len(pairs)}
            | {name: mean(pairs, name) for name in means}
            | {
                "interval": bootstrap_interval(gains, np.ones_like(gains)),
                "p": paired_permutation(gains),
                "same_genus_gain": mean([pair for pair in pairs if pair["same_genus"]], "uas_gain"),
                "other_genus_gain": mean([pair for pair in pairs if not pair["same_genus"]], "uas_gain"),
                "harmed": int((gains < _HARM).sum()),
                "kendall_tau": None if np.isnan(tau) else float(tau),
            }
        )
    return found
