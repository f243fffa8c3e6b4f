"""An order model: feature weights, with what is known of where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from jaxtyping import Float

from gpuperm.base.reading import PathLike
from gpuperm.base.storage import Format, Metadata
from gpuperm.order.features import Keys
from gpuperm.order.nodes import Nodes, Weights

MODEL_FORMAT = Format("order model", 1)


@dataclass(frozen=True, eq=False)
class OrderModel:
    keys: Keys
    """In ascending order."""
    weights: Float[np.ndarray, " features"]
    features: str
    """Which templates the keys come from: `full` or `paper`."""
    provenance: Metadata = field(default_factory=dict)

    def lookup(self, keys: Keys) -> Float[np.ndarray, " features"]:
        """The weights of these features; 0 for those that the model lacks."""
        if not len(self.keys):
            return np.zeros(len(keys), dtype=np.float32)
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[at] == keys, self.weights[at], 0).astype(np.float32)

    def weights_for(self, nodes: Nodes) -> Weights:
        return torch.from_numpy(self.lookup(nodes.features.keys)).to(nodes.device)

    def pruned(self, smallest: float) -> "OrderModel":
        kept = np.abs(self.weights) >= smallest
        return replace(self, keys=self.keys[kept], weights=self.weights[kept].astype(np.float16))


def save_models(models: Sequence[OrderModel], path: PathLike, kind: Format = MODEL_FORMAT) -> None:
    """An order model file holds one model for each source."""
    keys = np.unique(np.concatenate([np.zeros(0, np.int64), *(model.keys for model in models)]))
    arrays = {"keys": keys}
    for number, model in enumerate(models):
        arrays[f"{number}.has_key"] = np.packbits(np.isin(keys, model.keys, assume_unique=True))
        arrays[f"{number}.weights"] = model.weights
    fields = ("features", "provenance")
    kind.save(path, arrays, {"models": [{name: getattr(model, name) for name in fields} for model in models]})


def load_models(path: PathLike, kind: Format = MODEL_FORMAT) -> list[OrderModel]:
    models = []
    with kind.open(path) as (arrays, metadata):
        for number, described in enumerate(metadata["models"]):
            keys = arrays["keys"][np.flatnonzero(np.unpackbits(arrays[f"{number}.has_key"]))]
            model = OrderModel(keys, arrays[f"{number}.weights"], **described)
            if keys.shape != model.weights.shape or model.features not in ("full", "paper"):
                raise ValueError("not an order model")
            models.append(model)
    return models


def weighted_sum(models: Sequence[OrderModel], shares: Float[np.ndarray, " models"]) -> OrderModel:
    keys, index = np.unique(np.concatenate([model.keys for model in models]), return_inverse=True)
    weights = np.bincount(
        index,
        np.concatenate([share * model.weights.astype(float) for model, share in zip(models, shares, strict=True)]),
    )
    notable = np.abs(weights) >= 1e-3
    return OrderModel(keys[notable], weights[notable].astype(np.float32), models[0].features)
