"""Networks that read one clue more than the built-in one does, and predict the tags as well as the tree."""

from collections.abc import Sequence

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from gpuperm.parsing.biaffine import Biaffine, States
from gpuperm.parsing.decoding import Heads
from gpuperm.parsing.universal.counts import TAGS
from gpuperm.parsing.universal.reader import CompanyReader
from gpuperm.tagging.tagger import SIGNS, TRAITS

TagScores = Float[Tensor, "batch words tags"]
Read = tuple[Float[Tensor, "batch size width"], TagScores]
_WEIGHING, _BARE_SHARE, _ROOT = 48, 0.5, (0, 0, 1, 0)


def _silent(inputs: int, outputs: int) -> nn.Linear:
    """So that training starts from the built-in network's own result."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class TaggerReader(CompanyReader):
    """Weighs a tagger's evidence, the same way for each tag, and reads the mean tag under the result."""

    def __init__(self, features: int, vocabulary: int, _: int) -> None:
        super().__init__(features, vocabulary)
        self.signs, self.traits = nn.Linear(SIGNS, _WEIGHING), nn.Linear(TRAITS, _WEIGHING)
        self.of_tag, self.verdict = nn.Parameter(torch.zeros(len(TAGS), _WEIGHING)), _silent(_WEIGHING, 1)
        self.clue = _silent(2 * len(TAGS) + TRAITS, self.width)

    def read(self, evidence: Float[Tensor, "batch words clues"], _: Tensor, tags: Tensor, *others: Tensor) -> Read:
        signs, traits = evidence.float().split([len(TAGS) * SIGNS, TRAITS], -1)
        signs = signs.unflatten(-1, (len(TAGS), SIGNS))
        weighed = (self.signs(signs) + self.traits(traits)[:, :, None] + self.of_tag).relu()
        scores = (signs[..., 0] + 1e-4).log() + 4 * self.verdict(weighed)[..., 0]
        chances = scores.softmax(-1)
        clue = self.clue(torch.cat([chances, signs[..., 1], traits], -1))
        return self(chances, *others) + nn.functional.pad(clue, _ROOT), scores


class EncoderReader(CompanyReader):
    """Adds an encoder's vectors. Of a word whose tag was guessed, it reads nothing else."""

    def __init__(self, features: int, vocabulary: int, width: int) -> None:
        super().__init__(features, vocabulary)
        self.clue = _silent(width, self.width + len(TAGS))

    def read(
        self,
        vectors: Float[Tensor, "batch words clues"],
        bare: Bool[Tensor, "batch words"],
        tags: Int[Tensor, "batch words"],
        company: Tensor,
        marks: Tensor,
        *parts: Tensor,
    ) -> Read:
        if self.training:
            bare = bare | ~self.hiding.kept(_BARE_SHARE, len(tags), 1, device=tags.device)
        # Word parts are hashed with their tags, and would give them away.
        others = (own * ~bare[..., None] for own in (company, marks, *parts))
        clue, scores = (self.clue(self.hiding(vectors.float(), 0.25)) / 4).split([self.width, len(TAGS)], -1)
        return self(torch.where(bare, 1, tags), *others) + nn.functional.pad(clue, _ROOT), scores


READERS = {"tagger": TaggerReader, "encoder": EncoderReader}


class TaggingBiaffine(Biaffine):
    """Its inputs are the clue, which words have no given tag, and then the built-in network's."""

    embedding: TaggerReader | EncoderReader

    def __init__(self, reader: CompanyReader, relations: int, *, hidden: int, layers: int, dropout: float) -> None:
        super().__init__(reader, relations, hidden=hidden, layers=layers, dropout=dropout)
        self.tagging = _silent(2 * hidden + reader.width, len(TAGS))

    def states(self, inputs: Sequence[Tensor]) -> States:
        return self.encoded(self.embedding.read(*inputs)[0])

    def with_tags(self, inputs: Sequence[Tensor]) -> tuple[States, TagScores]:
        embedded, scores = self.embedding.read(*inputs)
        states = self.encoded(embedded)
        return states, scores + self.tagging(states[:, 1:])

    def loss(self, inputs: Sequence[Tensor], heads: Heads, relations: Int[Tensor, "batch words"]) -> Float[Tensor, ""]:
        states, scores = self.with_tags(inputs)
        tagging = nn.functional.cross_entropy(
            scores.flatten(0, 1), inputs[2].flatten() - 2, ignore_index=-1, reduction="sum"
        )
        return self.tree_loss(states, heads, relations) + tagging
