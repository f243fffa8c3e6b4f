"""Every allowed order is equally likely."""

import numpy as np

from gpuperm.base.settings import Settings
from gpuperm.base.workspace import Workspace
from gpuperm.methods.method import Reordering, SamplingMethod, Source, Target
from gpuperm.order.model import OrderModel


class Uniform(SamplingMethod):
    def uses(self, settings: Settings, target: Target) -> set[str]:
        return super().uses(settings, target) - ({"order.temperature"} if settings.order.temperature else set())

    def reorder(self, source: Source, target: Target, settings: Settings, workspace: Workspace) -> Reordering:
        flat = OrderModel(np.zeros(0, np.int64), np.zeros(0, np.float32), settings.order.features, {"method": "random"})
        return self.sampled(source, flat, settings)
