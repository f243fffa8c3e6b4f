"""One network of the built-in parser: its architecture, its inputs and its weights."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property, reduce
from threading import Lock

import numpy as np
import torch
from jaxtyping import Float

from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.corpus.columns import GOLD_TAGS
from gpuperm.corpus.treebank import TaggedText, Trees, indices_in
from gpuperm.corpus.word_keys import TAGS
from gpuperm.parsing.batching import Group, batches, in_groups, words_in
from gpuperm.parsing.biaffine import (
    FIRST_TAG,
    Batch,
    Batcher,
    Biaffine,
    arrays_of,
    tensors_of,
)
from gpuperm.parsing.inputs import INPUTS
from gpuperm.parsing.inputs.kinds import WIDTH, Evidence, Input
from gpuperm.parsing.parser import Labels
from gpuperm.parsing.universal.contexts import ContextStatistics

PARSING_BATCH_WORDS = 4000
Example = tuple[Trees, ContextStatistics]
"""Trees, with the statistics of their own language."""
_GLOBAL_RANDOMNESS = Lock()


def weights_of(module: Biaffine) -> Arrays:
    return {name: array.astype(np.float16) for name, array in arrays_of("", module.state_dict()).items()}


@dataclass(frozen=True)
class Architecture:
    hidden: int
    layers: int = 2
    dropout: float = 0.2


@dataclass(frozen=True, eq=False)
class Network:
    labels: Labels
    architecture: Architecture
    inputs: Mapping[str, Input]
    """Under their names in the registry."""
    weights: Arrays
    device: str
    bfloat16: bool = False

    @property
    def evidence(self) -> dict[str, Evidence]:
        return {name: own for name, own in self.inputs.items() if isinstance(own, Evidence)}

    @property
    def predicts_tags(self) -> bool:
        return any(own.predicts_tags for own in self.evidence.values())

    def weight(self, text: TaggedText, *, tagging: bool = False) -> float:
        """In the ensemble, for the arcs or for the tags."""
        return max((own.weight(text) for own in self.evidence.values() if own.predicts_tags or not tagging), default=0)

    def in_training(self, trees: Trees) -> Trees:
        text = reduce(lambda text, own: own.in_training(text), self.evidence.values(), trees.text)
        return replace(trees, text=text)

    def for_fine_tuning(self, text: TaggedText) -> TaggedText | None:
        for evidence in self.evidence.values():
            if (found := evidence.for_fine_tuning(text)) is None:
                return None
            text = found
        return text

    def with_input(self, name: str, new: Input) -> "Network":
        inputs = {**self.inputs, name: new}
        found = replace(self, inputs={own: inputs[own] for own in INPUTS if own in inputs})
        # What evidence learns of a language leaves the module as it is.
        if name in self.evidence and "module" in vars(self):
            vars(found)["module"] = self.module
        return found

    def initialised(self, *, strict: bool = False) -> Biaffine:
        """A module of its own, with the weights that there are. Unless `strict`, the others are drawn at random."""
        embedders = {name: own.embedder() for name, own in self.inputs.items()}
        sizes = asdict(self.architecture) | {"width": WIDTH, "tags": len(TAGS) * self.predicts_tags}
        module = Biaffine(embedders, len(self.labels.relations), **sizes)
        module.load_state_dict(tensors_of("", self.weights), strict=strict)
        return module

    def built(self) -> Biaffine:
        with _GLOBAL_RANDOMNESS, torch.random.fork_rng(devices=[]):
            return self.initialised(strict=True)

    @cached_property
    def module(self) -> Biaffine:
        module = self.built().to(self.device).eval()
        return module.rounded() if self.bfloat16 else module

    def batcher(self, text: TaggedText, contexts: ContextStatistics) -> Batcher:
        """From the indices of some words to their inputs."""
        tags = indices_in(text.columns[GOLD_TAGS].tolist(), TAGS) if GOLD_TAGS in text.columns else text.tags_in(TAGS)
        tables = {name: table for own in self.inputs.values() for name, table in own.tables(text, contexts).items()}
        tables["tags"] = None, tags + FIRST_TAG
        return lambda words: {name: own[words if rows is None else rows[words]] for name, (rows, own) in tables.items()}

    def parse(self, text: TaggedText, contexts: ContextStatistics) -> Trees:
        """The first pass, in which each sentence is on its own."""
        found = self.module.parse_text(self.batcher(text, contexts), text, None, PARSING_BATCH_WORDS)
        return self.labels.trees(text, *found)

    def tag_scores(self, text: TaggedText, contexts: ContextStatistics) -> Float[np.ndarray, "words tags"]:
        """Log probabilities."""
        module, batch_of, found = self.module, self.batcher(text, contexts), np.empty((text.words, len(TAGS)), "f4")

        def fill(group: Group) -> None:
            found[words_in(group)] = module.tag_scores(batch_of, group).log_softmax(-1).cpu().numpy()

        in_groups(text, PARSING_BATCH_WORDS, fill, self.device)
        return found

    def batched(self, examples: Sequence[Example], words: int) -> list[Batch]:
        """Trees of several languages, mixed into batches for training. Those of a batch have the same inputs."""
        groups, found = defaultdict[frozenset[object], list[tuple[TaggedText, Batch]]](list), list[Batch]()
        for trees, contexts in (example for example in examples if len(example[0])):
            part = {**self.batcher(trees.text, contexts)(np.arange(trees.text.words)), "heads": trees.heads}
            part["relations"] = self.labels.relation_ids(trees)
            groups[frozenset((name, own.shape[1:]) for name, own in part.items())].append(
                (replace(trees.text, columns={}), part)
            )
        for group in groups.values():
            columns = {name: np.concatenate([part[name] for _, part in group]) for name in group[0][1]}
            text = TaggedText.join([own for own, _ in group])
            origins = text.words_of(shuffled := np.random.default_rng(0).permutation(len(text)))
            chosen = (origins[rows] for rows in batches(text.select(shuffled), words))
            found += [{name: column[rows] for name, column in columns.items()} for rows in chosen]
        return found

    def state(self) -> tuple[Arrays, Metadata]:
        arrays, inputs = {f"weights/{name}": array for name, array in self.weights.items()}, Metadata()
        for name, own in self.inputs.items():
            values = {field.name: getattr(own, field.name) for field in fields(own) if field.compare}
            inputs[name] = {key: value for key, value in values.items() if not isinstance(value, np.ndarray)}
            arrays |= {f"inputs/{name}/{key}": value for key, value in values.items() if key not in inputs[name]}
        return arrays, {"labels": asdict(self.labels), "architecture": asdict(self.architecture), "inputs": inputs}

    @classmethod
    def restore(cls, arrays: Arrays, described: Metadata, device: str) -> "Network":
        inputs, kinds = {}, {name: INPUTS[name] for name in described["inputs"]}
        for name in (name for name in INPUTS if name in kinds):
            values = described["inputs"][name] | with_prefix(f"inputs/{name}/", arrays)
            inputs[name] = kinds[name](**values | {"device": device} if hasattr(kinds[name], "device") else values)
        architecture, weights = Architecture(**described["architecture"]), with_prefix("weights/", arrays)
        return cls(Labels(**described["labels"]), architecture, inputs, weights, device)
