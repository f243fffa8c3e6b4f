"""A POS tagger: a left-to-right averaged perceptron over affixes and neighbouring words."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from gpuperm.base import hashing
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.storage import Format
from gpuperm.corpus.formats.conll import FORM, ID, UPOS, column_of
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import Document, TaggedText, intern, renamed
from gpuperm.tagging.classifier import Templates, Weights, neighbour, predict, train_classifier

TAGGER_FORMAT = Format("tagger", 1)
_EPOCHS = 8


@dataclass(frozen=True, eq=False)
class Tagger:
    tagset: Sequence[str]
    weights: Weights
    ud_version: int | None
    contractions: dict[str, list[str]]
    """Tokens that the training text mostly splits into several words, as French does `du`."""

    @classmethod
    def train(cls, document: Document, *, seed: int = 0) -> "Tagger":
        text = document.text
        if not text.has_forms:
            raise InputError(
                "has tags but no words.",
                "A tagger learns from words with their tags, as in word/TAG.",
                file=document.name,
            )
        # The tags that stand in for missing ones are guesses, and only the lines show which they are.
        given = np.array(column_of(document.blocks, UPOS)) != UNTAGGED
        gold = np.full(text.words, -1)
        gold[given], tagset = renamed(text.tags[given], text.tagset)
        weights = train_classifier(_templates(text), text, gold, rows=2**19, epochs=_EPOCHS, seed=seed)
        return cls(tagset, weights, text.ud_version, _contractions(document))

    def tag(self, text: TaggedText) -> TaggedText:
        tags, tagset = renamed(predict(_templates(text), text, self.weights), self.tagset)
        return TaggedText(tags, tagset, text.offsets, text.forms, self.ud_version, text.feats, text.lemmas)

    def save(self, path: PathLike) -> None:
        metadata = {"tags": self.tagset, "ud_version": self.ud_version, "contractions": self.contractions}
        TAGGER_FORMAT.save(path, hashing.pack("tags", self.weights), metadata)

    @classmethod
    def load(cls, path: PathLike) -> "Tagger":
        with TAGGER_FORMAT.open(path) as (arrays, metadata):
            return cls(
                metadata["tags"], hashing.unpack("tags", arrays), metadata["ud_version"], metadata["contractions"]
            )


def _shape(form: str) -> str:
    classes = "".join(
        "A" if char.isupper() else "9" if char.isdigit() else "a" if char.isalpha() else "." for char in form
    )
    return re.sub(r"(.)\1+", r"\1", classes)[:4]


def _templates(text: TaggedText) -> Templates:
    ids, forms = intern(text.forms.tolist())

    def seen_as(view: Callable[[str], str]) -> Int[np.ndarray, " words"]:
        return hashing.string_ids(map(view, forms))[ids]

    word, shape = seen_as(str.lower), seen_as(_shape)
    suffixes = [hashing.string_ids(form.lower()[-length:] for form in forms)[ids] for length in (1, 2, 3, 4)]
    prefixes = [hashing.string_ids(form.lower()[:length] for form in forms)[ids] for length in (1, 2, 3)]
    before, after = neighbour(word, text, -1), neighbour(word, text, 1)
    context = [neighbour(column, text, step) for column in (suffixes[1], suffixes[2], shape) for step in (-1, 1)]
    alone = [
        word,
        shape,
        before,
        after,
        neighbour(word, text, -2),
        neighbour(word, text, 2),
        *suffixes,
        *prefixes,
        *context,
    ]
    return [
        *((column,) for column in alone),
        (shape, text.positions == 0),
        (word, before),
        (word, after),
        (shape, suffixes[1]),
    ]


def _contractions(document: Document) -> dict[str, list[str]]:
    splits: defaultdict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for block in document.blocks:
        rows = [line.split("\t") for line in block.split("\n") if line[0] != "#"]
        for index, row in enumerate(rows):
            first, dash, last = row[ID].partition("-")
            if dash:
                parts = rows[index + 1 : index + 2 + int(last) - int(first)]
                splits[row[FORM].lower()][tuple(part[FORM].lower() for part in parts)] += 1
    whole = Counter(form.lower() for form in document.text.forms.tolist())
    return {
        token: list(counts.most_common(1)[0][0]) for token, counts in splits.items() if counts.total() > whole[token]
    }
