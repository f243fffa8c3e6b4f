"""The experts beside the built-in network. Each has a clue of its own, and a say in the tags and the tree."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Bool, Float

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.corpus.treebank import GUESSED, TaggedText, indices_in
from gpuperm.parsing.biaffine import Rows, in_batches
from gpuperm.parsing.encoder import Encoder, Vectors, opened_encoder
from gpuperm.parsing.universal.clued import TaggingBiaffine
from gpuperm.parsing.universal.counts import TAGS
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.network import PARSING_BATCH_WORDS, Network
from gpuperm.tagging.tagger import ABSENT_TAG, Tagger

TAGGER, ENCODER = "tagger", "encoder"
PRACTICE = "practice"
"""The clue that holds the evidence of a tagger that had not seen these sentences."""
_TAGGER_SAY, _ENCODER_SAY, _BARE_SAY = 4.0, 4.0, 8.0
_PRIOR_WORDS, _JUDGED_WORDS = 50, 3000
# How sure of its tags a head is, in a language that the encoder has never seen and in one that it knows well.
_UNKNOWN, _KNOWN = 0.62, 0.9
_HARDLY_KNOWN, _OTHER_CONVENTIONS = 0.35, 0.1


def with_evidence(text: TaggedText, tagger: Tagger, *, certain: Bool[np.ndarray, " words"] | None = None) -> TaggedText:
    """The text with the tagger's best guesses for tags, and all its evidence as a clue. `certain` tags stand."""
    signs, traits = tagger.evidence(text)
    clue = np.tile(ABSENT_TAG, (text.words, len(TAGS), 1))
    places = indices_in(tagger.tagset, TAGS)
    clue[:, places[places >= 0]] = signs[:, places >= 0]
    if certain is not None:
        certain = certain & text.tagged(*TAGS)
        clue[certain, :, 0] = np.eye(len(TAGS))[text.tags_in(TAGS)[certain]]
    clues = {TAGGER: np.hstack([clue.reshape(text.words, -1), traits])}
    return replace(text.with_tags(signs[..., 0].argmax(1), tagger.tagset), clues={**text.clues, **clues})


@dataclass(frozen=True, eq=False)
class Expert:
    """This one reads a tagger's evidence."""

    network: Network

    def say(self, text: TaggedText) -> float:
        """The built-in network's is 1."""
        return _TAGGER_SAY * (TAGGER in text.clues)

    def reading(self, text: TaggedText) -> TaggedText:
        """The text with the expert's clue."""
        return text

    def lesson(self, text: TaggedText) -> TaggedText | None:
        """The text of a user's trees as the expert can learn from it, if it can."""
        if PRACTICE not in text.clues:
            return None
        return replace(text, feats=None, clues={TAGGER: text.clues[PRACTICE]})

    def tag_scores(self, text: TaggedText, habits: Habits) -> Float[np.ndarray, "words tags"]:
        """Log chances."""
        module, device, inputs = (
            self.network.module,
            self.network.device,
            self.network.inputs(self.reading(text), habits),
        )
        assert isinstance(module, TaggingBiaffine)
        found = np.empty((text.words, len(TAGS)), np.float32)

        def fill(rows: Rows) -> None:
            _, scores = module.with_tags([torch.from_numpy(column).to(device) for column in inputs(rows)])
            found[rows] = scores.log_softmax(-1).cpu().numpy()

        in_batches(text, PARSING_BATCH_WORDS, fill, device)
        return found

    def state(self) -> tuple[Arrays, Metadata]:
        return self.network.state()


@dataclass(frozen=True, eq=False)
class EncoderExpert(Expert):
    """A head for one encoder. It has no say until it has met the language."""

    name: str
    fingerprint: str
    moments: Float[np.ndarray, "2 width"]
    """The means of the language's vectors and of their squares, or at first the usual ones."""
    familiarity: float | None = None
    """How well the encoder knows the language, from 0 to 1."""

    @property
    def encoder(self) -> Encoder:
        encoder = opened_encoder(self.name, self.network.device)
        if encoder.fingerprint != self.fingerprint:
            remedy = "Give --encoder the one that it was trained with."
            raise InputError("is not the encoder that this parser was trained with.", remedy, file=self.name)
        return encoder

    def found_at(self, name: str) -> "EncoderExpert":
        return replace(self, name=str(Path(name).resolve()) if Path(name).is_dir() else name)

    def meeting(self, text: TaggedText) -> "EncoderExpert":
        """The less the encoder knows a language, the less sure the head is, and the fewer given tags it finds."""
        text = text.select(text.sample(_JUDGED_WORDS, np.random.default_rng(0)))
        share = text.words / (text.words + _PRIOR_WORDS)
        met = replace(self, moments=share * moments_of(self.encoder.vectors(text)) + (1 - share) * self.moments)
        scores = met.tag_scores(replace(text, clues={GUESSED: np.ones(text.words, bool)}), Habits())
        # Punctuation and numbers are easy in any language.
        judged = np.array([any(map(str.isalpha, form)) for form in text.forms.tolist()])
        signs = [np.exp(scores.max(1))[judged if judged.any() else slice(None)].mean()]
        if (judged := judged & text.tagged(*TAGS)).sum() >= _PRIOR_WORDS:
            signs.append((scores.argmax(1) == text.tags_in(TAGS))[judged].mean() + _OTHER_CONVENTIONS)
        return replace(met, familiarity=float(np.clip((min(signs) - _UNKNOWN) / (_KNOWN - _UNKNOWN), 0, 1)))

    def tell(self, *, has_tags: bool) -> None:
        assert self.familiarity is not None
        if self.familiarity < _HARDLY_KNOWN and not has_tags:
            log.warning(
                "%s hardly knows this language, so with no tags to go by, most of the tags and arcs may be wrong. "
                "Tag 100 sentences, and give them to gpuperm transfer as --target.", self.name,
            )  # fmt: skip
        elif self.familiarity:
            log.info("%s knows this language to %.2f, on a scale of 0 to 1.", self.name, self.familiarity)
        else:
            log.warning("%s does not know this language, so the parser goes by the tags alone.", self.name)

    def say(self, text: TaggedText) -> float:
        if self.familiarity is None or not text.has_forms:
            return 0
        alone = GUESSED in text.clues and TAGGER not in text.clues
        return _BARE_SAY if alone else _ENCODER_SAY * self.familiarity**2

    def reading(self, text: TaggedText) -> TaggedText:
        return replace(text, clues={**text.clues, ENCODER: standardised(self.encoder.vectors(text), self.moments)})

    def lesson(self, text: TaggedText) -> TaggedText | None:
        return self.reading(text) if self.say(text) else None

    def state(self) -> tuple[Arrays, Metadata]:
        arrays, described = self.network.state()
        own = {name: getattr(self, name) for name in ("name", "fingerprint", "familiarity")}
        return arrays | {"moments": self.moments}, described | {"encoder": own}


def moments_of(vectors: Vectors) -> Float[np.ndarray, "2 width"]:
    return np.stack([vectors.mean(0, np.float32), np.square(vectors, dtype=np.float32).mean(0)])


def standardised(vectors: Vectors, moments: Float[np.ndarray, "2 width"]) -> Vectors:
    """That takes out what only names the language."""
    return ((vectors - moments[0]) / np.sqrt((moments[1] - moments[0] ** 2).clip(1e-6))).astype(np.float16)


def restored(arrays: Arrays, described: Metadata, device: str) -> dict[str, Expert]:
    found: dict[str, Expert] = {}
    for clue, own in described.items():
        parts = with_prefix(f"{clue}/", arrays)
        network = Network.restore(parts, own, device, clue)
        found[clue] = (
            EncoderExpert(network, moments=parts["moments"], **own[clue]) if clue == ENCODER else Expert(network)
        )
    return found
