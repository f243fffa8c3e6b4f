"""What the tagger sees of a word and of its neighbours."""

import unicodedata
from collections.abc import Callable
from functools import cached_property
from itertools import groupby

import numpy as np
import regex
from jaxtyping import Float, Int

from gpuperm.base.hashing import string_ids
from gpuperm.corpus.treebank import TaggedText, intern
from gpuperm.corpus.typed_letters import plain_spelling
from gpuperm.tagging.classifier import Templates, neighbour
from gpuperm.tagging.tokenising.letters import folded, kind_of

Column = Int[np.ndarray, " words"]
ENDINGS, BEGINNINGS = range(1, 6), range(1, 7)
_MARKS = regex.compile(r"\p{Mn}")
_INNER = 6


def without_marks(form: str, marks: str | None = None) -> str:
    """Decomposed, and without these combining marks, or without any."""
    apart = unicodedata.normalize("NFD", form)
    return _MARKS.sub("", apart) if marks is None else apart.translate(dict.fromkeys(map(ord, marks)))


def word_key(form: str, *, one_apostrophe: bool = True) -> str:
    return folded(plain_spelling(form, one_apostrophe=one_apostrophe))


def word_ids(text: TaggedText, *, one_apostrophe: bool = True) -> Column:
    """`Spellings.word`, where nothing else of them is needed."""
    kinds, forms = intern(text.forms.tolist())
    return string_ids(word_key(form, one_apostrophe=one_apostrophe) for form in forms)[kinds]


def _shape(form: str) -> str:
    return "".join([kind for kind, _ in groupby(map(kind_of, form))][:4])


class Spellings:
    """Each is worked out once for each different form."""

    def __init__(self, text: TaggedText, *, one_apostrophe: bool = True) -> None:
        self.text, (self.kinds, typed) = text, intern(text.forms.tolist())
        self.forms = [plain_spelling(form, one_apostrophe=one_apostrophe) for form in typed]
        self.lower = list(map(folded, self.forms))
        self.shapes = list(map(_shape, self.forms))
        self.word, self.shape = self._seen_as(str), string_ids(self.shapes)[self.kinds]
        # A part is marked if it is the whole word.
        self.endings = [self._seen_as(lambda form, size=size: f" {form}"[-size:]) for size in ENDINGS]
        self.beginnings = [self._seen_as(lambda form, size=size: f"{form} "[:size]) for size in BEGINNINGS]
        self.length = np.array(list(map(len, self.lower)))[self.kinds]

    def _seen_as(self, view: Callable[..., str]) -> Column:
        return string_ids(map(view, self.lower))[self.kinds]

    @cached_property
    def word_features(self) -> Float[np.ndarray, "words 6"]:
        """Whether it is capitalised, has letters, has digits, has a hyphen, and stands first; and its length."""
        own = [(shape[:1] == "A", any(map(str.isalpha, shape)), "9" in shape, "-" in shape) for shape in self.shapes]
        return np.column_stack([np.array(own)[self.kinds], self.text.positions == 0, np.log1p(self.length) / 2])

    def _near(self, column: Column, step: int) -> Column:
        return neighbour(column, self.text, step)

    @cached_property
    def context(self) -> Templates:
        before, after = self._near(self.word, -1), self._near(self.word, 1)
        parts = (*self.endings[:3], self.beginnings[1], self.shape)
        near = [self._near(column, step) for column in parts for step in (-1, 1)]
        far = [self._near(self.word, step) for step in (-2, 2)]
        return [(column,) for column in (np.zeros_like(before), before, after, *near, *far)]

    @cached_property
    def own(self) -> Templates:
        plain = self._seen_as(without_marks)
        inner = [self._seen_as(lambda form, at=at: form[-at - 3 : -at]) for at in range(1, _INNER)]
        alone = [
            self.word,
            self.word,
            plain,
            self.shape,
            np.minimum(self.length, 8),
            *self.endings,
            *self.beginnings,
            *inner,
        ]
        joint = [(self.shape, self.text.positions == 0), (self.shape, self.endings[1])]
        joint += [(self.word, self._near(self.word, step)) for step in (-1, 1)]
        return [*((column,) for column in alone), *joint]
