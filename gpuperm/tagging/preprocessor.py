"""All that stands between raw text and a parser, and the file that holds it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from gpuperm.base import limits
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.storage import Arrays, Format, Metadata, digest, model_file, with_prefix
from gpuperm.corpus.columns import STAND_IN
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import Document, TaggedText
from gpuperm.readers.raw_text import Segments
from gpuperm.tagging.perceptron import PerceptronTagger
from gpuperm.tagging.tagger import Tagger
from gpuperm.tagging.tokenising.cutting import cut
from gpuperm.tagging.tokenising.multiword import Multiwords
from gpuperm.tagging.tokenising.sentences import Splitter
from gpuperm.tagging.tokenising.tokeniser import Tokeniser

TAGGER_FORMAT = Format("tagger", 3)
TAGGER_FILE = "tagger.safetensors"
PIECE_WORDS = 100_000


def tagger_of(sample: Document, *, seed: int = 0) -> Tagger:
    if not sample.text.has_forms:
        remedy = "A tagger learns from words with their tags, as in word/TAG."
        raise InputError("has tags but no words.", remedy, file=sample.name)
    given = ~(sample.text.values(STAND_IN) | sample.text.tagged(UNTAGGED))
    return Tagger.train(sample.text, np.flatnonzero(given), seed=seed)


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """With no arguments, it cuts by Unicode's rules and cannot tag."""

    tagger: Tagger | PerceptronTagger | None = None
    tokeniser: Tokeniser = field(default_factory=Tokeniser)
    splitter: Splitter = field(default_factory=Splitter)

    @classmethod
    def train(cls, sample: Document, *, seed: int = 0) -> "Preprocessor":
        return cls(tagger_of(sample, seed=seed), Tokeniser.train(sample, seed=seed), Splitter.train(sample.text))

    @property
    def fingerprint(self) -> str:
        """Of what its tagger learned from tagged text. Reading more raw text leaves it as it is."""
        assert self.tagger
        weights = self.tagger.whole.arrays("") if isinstance(self.tagger, Tagger) else self.tagger.state()[0]
        return digest(list(self.tagger.tagset), *(weights[name] for name in sorted(weights)))

    def adapted_to(self, text: TaggedText) -> "Preprocessor":
        return replace(self, tagger=self.tagger.adapted_to(text)) if isinstance(self.tagger, Tagger) else self

    def cut(self, segments: Segments, *, words: int = PIECE_WORDS) -> Iterator[Document]:
        return cut(segments, self.tokeniser, self.splitter, words=words)

    def save(self, path: PathLike) -> None:
        TAGGER_FORMAT.save(path, *self.state())

    def state(self) -> tuple[Arrays, Metadata]:
        assert self.tagger
        arrays, described = Arrays(), Metadata(splitter=asdict(self.splitter))
        for name, part in ((self.tagger.kind, self.tagger), ("tokeniser", self.tokeniser)):
            own, described[name] = part.state()
            arrays |= {f"{name}/{key}": array for key, array in own.items()}
        return arrays, described

    @classmethod
    def load(cls, place: PathLike) -> "Preprocessor":
        """From a file, or from a model's folder."""
        with TAGGER_FORMAT.open(model_file(place, TAGGER_FILE) or place) as (arrays, described):
            if described["format_version"] == 1:
                tagger = PerceptronTagger.restore(arrays, described)
                return cls(tagger, Tokeniser(Multiwords(described["contractions"])), Splitter(limits.SENTENCE_WORDS))
            return cls.restore(arrays, described)

    @classmethod
    def restore(cls, arrays: Arrays, described: Metadata) -> "Preprocessor":
        kind = Tagger if Tagger.kind in described else PerceptronTagger
        return cls(
            kind.restore(with_prefix(f"{kind.kind}/", arrays), described[kind.kind]),
            Tokeniser.restore(with_prefix("tokeniser/", arrays), described["tokeniser"]),
            Splitter(**described["splitter"]),
        )
