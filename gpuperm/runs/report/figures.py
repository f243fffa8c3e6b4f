"""The reports' figures. They are drawn without pyplot, so they touch no global state."""

import io
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

Row = Mapping[str, Any]
BEFORE, AFTER = "#8a929c", "#0b62a4"
_MOST_RELATIONS = 20
_STYLE: dict[Any, Any] = {
    # Users' words stay text, drawn by the browser's fonts and never read as formulas.
    "svg.fonttype": "none", "text.parse_math": False, "text.usetex": False, "svg.hashsalt": "gpuperm",
    "font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False,
}  # fmt: skip


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", message="Glyph .* missing|Matplotlib currently does not support|constrained_layout"
        )
        yield


def svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return text.getvalue()[text.getvalue().index("<svg") :]


def _figure(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots()


def moved(rows: Sequence[Row]) -> Figure:
    rows = rows[:_MOST_RELATIONS][::-1]
    figure, axes = _figure(9, 0.9 + 0.2 * len(rows))
    places, (before, after) = range(len(rows)), ([row[side] for row in rows] for side in ("before", "after"))
    axes.hlines(places, before, after, color=AFTER, alpha=0.35, linewidth=2)
    axes.scatter(before, places, color=BEFORE, s=55, label="source", zorder=2)
    axes.scatter(after, places, color=AFTER, s=25, label="synthetic", zorder=3)
    axes.set_yticks(places, [f"{row['relation'][:24]} ({row['count']:,})" for row in rows])
    axes.set(xlim=(-0.02, 1.02), xlabel="share of dependents that precede their head")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def bigrams(tables: Mapping[str, Sequence[Sequence[int]]], tags: Sequence[str]) -> Figure:
    figure = Figure((3.2 * len(tables) + 1, 3.7), layout="constrained")
    panels, labels = (
        figure.subplots(1, len(tables), sharey=True, squeeze=False)[0],
        [*(tag[:12] for tag in tags), "(edge)"],
    )
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        counts = np.array(table, dtype=float)
        image = axes.imshow(
            counts / np.maximum(counts.sum(1, keepdims=True), 1), cmap="Blues", vmin=0, vmax=0.7, interpolation="none"
        )
        axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=7)
        axes.set_yticks(range(len(labels)), labels, fontsize=7)
        axes.set(title=name, xlabel="next tag")
    figure.colorbar(image, ax=panels, shrink=0.7, extend="max", label="P(next tag | tag)")
    return figure


def gain_map(pairs: Sequence[Row]) -> Figure:
    sources, targets = (sorted({pair[side] for pair in pairs}) for side in ("source", "target"))
    gains = np.full((len(sources), len(targets)), np.nan)
    for pair in pairs:
        gains[sources.index(pair["source"]), targets.index(pair["target"])] = pair["uas_gain"]
    figure, axes = _figure(max(5, 3 + 0.34 * len(targets)), 2 + 0.28 * len(sources))
    reach = max(1.0, float(np.nanpercentile(abs(gains), 95)))
    image = axes.imshow(gains, cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto", interpolation="none")
    for row, column in itertools.product(range(len(sources)), range(len(targets))):
        if not np.isnan(gain := gains[row, column]):
            axes.text(
                column,
                row,
                str(round(gain)),
                ha="center",
                va="center",
                fontsize=7,
                color="white" if abs(gain) > 0.6 * reach else "black",
            )
    axes.set_xticks(range(len(targets)), targets, rotation=50, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set_yticks(range(len(sources)), sources, fontsize=8)
    axes.set(xlabel="target", ylabel="source")
    figure.colorbar(image, shrink=0.7, extend="both", label="UAS gain")
    return figure


def divergence_against_uas(pairs: Sequence[Row]) -> Figure:
    figure, axes = _figure(9, 3.4)
    for prefix, colour, label in (("original_", BEFORE, "original"), ("", AFTER, "reordered")):
        divergences, scores = ([pair[prefix + name] for pair in pairs] for name in ("divergence", "uas"))
        axes.scatter(divergences, scores, s=12, alpha=0.6, color=colour, label=label, linewidths=0)
    axes.set(xlabel="bigram divergence from the target (nats per word)", ylabel="UAS")
    axes.legend()
    return figure


def mean_gains(summary: Sequence[Row]) -> Figure:
    figure, axes = _figure(9, 0.8 + 0.28 * len(summary))
    places = range(len(summary), 0, -1)
    axes.axvline(0, color=BEFORE, linewidth=0.8)
    lows, highs = zip(*(row["interval"] or [row["uas_gain"]] * 2 for row in summary), strict=True)
    axes.hlines(places, lows, highs, color=AFTER)
    axes.scatter([row["uas_gain"] for row in summary], places, color=AFTER)
    axes.set_yticks(places, [row["variant"] for row in summary])
    axes.set(xlabel="mean UAS gain over the original order, with its 95% interval", ylim=(0.4, len(summary) + 0.6))
    return figure
