"""The first steps: each source is reordered, and the results are mixed."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, repeat

import numpy as np

from gpuperm.base.devices import choose_device
from gpuperm.base.progress import log
from gpuperm.base.scope import only
from gpuperm.base.settings import Settings
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus.treebank import Positions, Treebank, Trees
from gpuperm.corpus.writer import Pass
from gpuperm.methods.explanation import what_moved
from gpuperm.methods.filters import OUTPUT_FILTERS, TUNING_FILTERS, for_output, for_tuning
from gpuperm.methods.method import Method, Need, Reordering, Source, Target, node_settings
from gpuperm.methods.mixing import mixed, mixing_settings
from gpuperm.order.model import OrderModel
from gpuperm.order.supervised import fit_order_model
from gpuperm.pipeline.held_out import part_of
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.runner import Runner, directly, numbered


def fitting_settings(settings: Settings) -> set[str]:
    own = {"order.l2", "order.fit_words", "order.fit_iterations", "order.exact_tuning"}
    return own | node_settings(settings) | TUNING_FILTERS


def synthesis_settings(job: Job) -> set[str]:
    fits = job.method.needs & (Need.SOURCE_ORDER | Need.TREES)
    used = job.consulted | job.method.uses(job.settings, job.target) | OUTPUT_FILTERS
    used |= mixing_settings(job.settings, job.method.moves) | (fitting_settings(job.settings) if fits else set())
    # A stored model brings its own features.
    return used - {"order.features"} if job.sources[0].stored else used


def synthesise(job: Job, run: Runner = directly) -> tuple[list[Reordering], Iterator[Pass]]:
    """Each source's reordering, and the passes over them. Run directly, a copy is drawn only when it is reached."""
    settings, method, text = job.settings, job.method, job.target.text
    fitting, own = (
        only(settings, fitting_settings(settings)),
        only(settings, {"copies", *method.uses(settings, job.target)}),
    )
    target = replace(job.target, text=text if Need.TEXT in method.needs | method.takes else None)
    if Need.TREES in method.needs and isinstance(job.document, Treebank):
        target = replace(target, order=run("target", "model", fit, job.document.trees, fitting))
    reorderings, streams, count = [], [], len(job.sources)
    for source, name, order in zip(job.sources, numbered("source", count), numbered("order", count), strict=True):
        treebank, prefix = source.treebank, f"{source.treebank.name}: " * (count > 1)
        sentences = for_output(treebank.trees, text, settings.filter)
        if len(sentences) < len(treebank.trees):
            counts = f"{len(sentences):,} of the {len(treebank.trees):,}"
            log.warning("the configuration's filters keep %s sentences of %s.", counts, treebank.name)
        if Need.SOURCE_ORDER in method.needs and treebank.trees.whole.any():
            source = replace(source, order=run(name, "model", fit, treebank.trees, fitting))
        reordering = run(order, "positions", reorder, method, source, target, own)
        for say, lines in ((log.info, reordering.notes), (log.warning, reordering.warnings)):
            for line in lines:
                say("%s%s", prefix, line)
        reorderings.append(reordering)
        streams.append(map(Pass, repeat(treebank), repeat(sentences), reordering.copies))
    return reorderings, mixed(zip(*streams, strict=True), text, only(settings, mixing_settings(settings, method.moves)))


def fit(trees: Trees, settings: Settings) -> OrderModel:
    trees = trees if trees.whole.all() else trees.select(np.flatnonzero(trees.whole))
    return fit_order_model(for_tuning(trees, settings.filter), settings.order, choose_device(settings.device))


def reorder(
    method: Method, source: Source, target: Target, settings: Settings, workspace: Workspace = NOWHERE
) -> Reordering:
    trees = source.treebank.trees
    if not trees.whole.all() and method.moves:
        found = _reorder_whole_trees(method, source, target, settings, workspace)
    else:
        found = method.reorder(source, target, settings, workspace) if len(trees) else Reordering(repeat(None))
    first = next(copies := islice(found.copies, settings.copies))
    return replace(found, copies=chain([first], copies), notes=[*found.notes, *what_moved(trees, first)])


def _reorder_whole_trees(
    method: Method, source: Source, target: Target, settings: Settings, workspace: Workspace
) -> Reordering:
    """Only a whole tree shows which words belong together, so a partly parsed sentence keeps its order."""
    text, whole = source.treebank.text, np.flatnonzero(source.treebank.trees.whole)
    warning = f"{len(text) - len(whole):,} of {len(text):,} sentences are only partly parsed, and keep their order."
    if not len(whole):
        return Reordering(repeat(None), warnings=[warning])

    def placed(moved: Positions | None) -> Positions:
        positions = text.positions.copy()
        positions[text.words_of(whole)] = text.positions[text.words_of(whole)] if moved is None else moved
        return positions

    found = method.reorder(replace(source, treebank=part_of(source.treebank, whole)), target, settings, workspace)
    return replace(found, copies=map(placed, found.copies), warnings=[*found.warnings, warning])
