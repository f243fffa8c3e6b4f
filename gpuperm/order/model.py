"""An order model: feature weights, with what is known of where they came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from jaxtyping import Float, Int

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
    among: tuple[Keys, Int[np.ndarray, " features"]] | None = field(default=None, compare=False)
    """The keys of all models in its file, and the places of its own. One search then serves a whole library."""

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
        return OrderModel(self.keys[kept], self.weights[kept].astype(np.float16), self.features, self.provenance)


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
            places = np.flatnonzero(np.unpackbits(arrays[f"{number}.has_key"]).view(bool))
            keys, among = arrays["keys"][places], (arrays["keys"], places)
            model = OrderModel(keys, arrays[f"{number}.weights"], **described, among=among)
            if keys.shape != model.weights.shape or model.features not in ("full", "paper"):
                raise ValueError("not an order model")
            models.append(model)
    return models


def _places(models: Sequence[OrderModel], keys: Keys) -> Iterator[Int[np.ndarray, " features"]]:
    """Where each model's keys stand in `keys`, which ascend. One past the last stands for nowhere."""
    found: dict[int, np.ndarray] = {}
    for model in models:
        shared, own = model.among or (model.keys, slice(None))
        if id(shared) not in found:
            at = np.searchsorted(keys, shared)
            found[id(shared)] = np.where(np.append(keys, 0)[at] == shared, at, len(keys))
        yield found[id(shared)][own]


def weights_of(models: Sequence[OrderModel], keys: Keys) -> Float[np.ndarray, "models features"]:
    """`lookup` in each model, for keys that ascend."""
    table = np.zeros((len(models), len(keys) + 1), np.float32)
    for row, model, places in zip(table, models, _places(models, keys), strict=True):
        row[places] = model.weights
    return table[:, :-1]


def weighted_sum(models: Sequence[OrderModel], shares: Float[np.ndarray, " models"]) -> OrderModel:
    runs = {id(keys): keys for keys in (model.among[0] if model.among else model.keys for model in models)}
    # A stable sort merges sorted runs in linear time.
    keys = np.sort(np.concatenate([*runs.values()]), kind="stable")
    keys = np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))
    weights = np.zeros(len(keys))
    for model, share, places in zip(models, shares, _places(models, keys), strict=True):
        np.add.at(weights, places, share * model.weights.astype(float))
    notable = np.abs(weights) >= 1e-3
    return OrderModel(keys[notable], weights[notable].astype(np.float32), models[0].features)
