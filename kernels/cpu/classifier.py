"""A multiclass averaged perceptron over hashed features, for relation labels and for tags."""

import numpy as np
from jaxtyping import Float, Int

from .compile import as_int, leaf
from .memory import sum_eight, sum_one

Weights = Float[np.ndarray, "rows classes"]


@leaf
def _is_first_best(scores: Float[np.ndarray, " classes"], label: int) -> bool:
    """Unlike the search for the best label, this is vectorised."""
    rivals, own = 0, scores[label]
    for other in range(len(scores)):
        rivals += scores.flat[other] >= own
    return label >= 0 and rivals == 1


@leaf
def classify(
    features: Int[np.ndarray, "words features"],
    offsets: Int[np.ndarray, " sentences+1"],
    sentences: Int[np.ndarray, " chosen"],
    gold: Int[np.ndarray, " words"],
    weights: Weights,
    stamps: Weights,
    clock: int,
    scores: Float[np.ndarray, " classes"],
    predicted: Int[np.ndarray, " words"],
) -> None:
    """Label the sentences from left to right, and learn wherever `gold` is not -1.

    The last two features of each word are filled in here, from the two labels before it.
    """
    rows, classes = weights.shape
    for number, sentence in enumerate(sentences):
        previous = before_that = classes
        for word in range(offsets[sentence], offsets[sentence + 1]):
            features[word, -1] = (features[word, 0] + 1 + previous) & (rows - 1)
            features[word, -2] = (7919 * previous + before_that) & (rows - 1)
            if classes < 8:
                for label in range(classes):
                    sum_one(weights, features[word], features.shape[1], label, scores)
            else:
                for label in range(0, classes, 8):
                    sum_eight(weights, features[word], features.shape[1], min(label, classes - 8), scores)
            best = gold[word]
            if not _is_first_best(scores, best):
                best, top = 0, scores[0]
                for label in range(classes):
                    best, top = (label, scores[label]) if scores[label] > top else (best, top)
            if gold[word] >= 0 and gold[word] != best:
                for feature in range(features.shape[1]):
                    for label, change in ((gold[word], 1.0), (as_int(best), -1.0)):
                        weights[features[word, feature], label] += change
                        stamps[features[word, feature], label] += change * (clock + number)
            predicted[word] = best
            previous, before_that = best, previous
