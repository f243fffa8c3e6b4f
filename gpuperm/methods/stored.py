"""Sampling from the order models of an earlier run."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from gpuperm.base.settings import Settings
from gpuperm.base.workspace import Workspace
from gpuperm.methods.method import Need, Reordering, SamplingMethod, Source, Target
from gpuperm.order.model import OrderModel


class Stored(SamplingMethod):
    def __init__(self, models: Sequence[OrderModel]) -> None:
        self.gently = any(model.provenance.get("method") == "blend" for model in models)
        self.needs = Need.SOURCE_ORDER if self.gently else Need(0)

    def reorder(self, source: Source, target: Target, settings: Settings, workspace: Workspace) -> Reordering:
        model, own = source.stored, source.order
        assert model
        if not model.provenance.get("keeps_order"):
            return self.sampled(source, model, settings, gently=self.gently)
        # Release 0.1 stored a source's own order where that already fitted. Any other source has to move towards it.
        if own and np.allclose(model.lookup(own.keys), own.weights, atol=0.1):
            return Reordering(repeat(source.treebank.text.positions), model.provenance["notes"], model=model)
        return replace(self.sampled(source, model, settings, gently=True), notes=())
