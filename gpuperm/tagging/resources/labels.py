"""The partial labels that a tagger learns from where nobody has tagged the words."""

import numpy as np

from gpuperm.corpus.treebank import TaggedText, intern
from gpuperm.corpus.word_keys import TAGS
from gpuperm.tagging.resources import RESOURCES
from gpuperm.tagging.resources.resource import TagWeights, one_hot, relative

_RARELY = 0.02
_MARK, _NUMBER = one_hot(["PUNCT"]) + _RARELY * one_hot(["SYM", "X"]), one_hot(["NUM"])
_WORD = 1 - (1 - _RARELY) * one_hot(["PUNCT", "SYM", "X"])


def weak_labels(text: TaggedText, tagged_words: int = 0) -> TagWeights:
    """What the resources' columns agree on. A word with no letter is a number or punctuation."""
    kinds, forms = intern(text.forms.tolist())
    by_shape = (
        _WORD if any(map(str.isalpha, form)) else _NUMBER if any(map(str.isdigit, form)) else _MARK for form in forms
    )
    weights = np.array(list(by_shape)).reshape(-1, len(TAGS))[kinds].clip(min=1e-4)
    for kind in (kind for name in RESOURCES if (kind := RESOURCES[name]).column in text.columns):
        weights *= kind.labels(kind.evidence_in(text), text) ** (1 / (1 + tagged_words / kind.worth))
    return relative(weights).astype(np.float32)
