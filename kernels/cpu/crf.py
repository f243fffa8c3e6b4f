"""A linear-chain conditional random field. The last row and column of `links` stand for a sentence's edges."""

import numpy as np
from jaxtyping import Float, Int

from .compile import kernel, summing

Features = Int[np.ndarray, "items features"]
Scores = Float[np.ndarray, "items classes"]
Weights = Float[np.ndarray, "rows classes"]
Links = Float[np.ndarray, "classes+1 classes+1"]
_NEGLIGIBLE = 1e-5
_FIRST_SQUARE = 0.1


@summing
def _potentials(features: Features, prior: Scores, weights: Weights, found: Scores) -> None:
    for item in range(len(features)):
        own = found[item]
        for label in range(len(own)):
            own[label] = prior[item, label]
        for row in features[item]:
            if row:
                for label in range(len(own)):
                    own[label] += weights[row, label]
        top = own[0]
        for score in own:
            top = max(top, score)
        for label in range(len(own)):
            own[label] = np.exp(max(own[label] - top, -40.0))


@summing
def _sweep(potentials: Scores, odds: Links, before: Scores, after: Scores) -> None:
    """What the items before and after each item say of its label, each up to a factor."""
    count, classes = potentials.shape
    for label in range(classes):
        before[0, label], after[count - 1, label] = odds[classes, label], odds[label, classes]
    for item in range(1, count):
        back, forward_total, backward_total = count - 1 - item, 0.0, 0.0
        for label in range(classes):
            before[item, label] = 0.0
            forward_total += before[item - 1, label] * potentials[item - 1, label]
            backward_total += after[back + 1, label] * potentials[back + 1, label]
        for first in range(classes):
            share, total = before[item - 1, first] * potentials[item - 1, first] / forward_total, 0.0
            for second in range(classes):
                before[item, second] += share * odds[first, second]
                total += odds[first, second] * potentials[back + 1, second] * after[back + 1, second]
            after[back, first] = total / backward_total


@summing
def _expect(
    potentials: Scores, odds: Links, before: Scores, after: Scores, sign: float, labels: Scores, pairs: Links
) -> None:
    """Add `sign` times the probabilities of each item's labels, and of neighbouring labels."""
    count, classes = potentials.shape
    _sweep(potentials, odds, before, after)
    for item in range(count):
        total = 0.0
        for label in range(classes):
            total += before[item, label] * potentials[item, label] * after[item, label]
        earlier = 0.0
        for label in range(classes if item else 0):
            earlier += before[item - 1, label] * potentials[item - 1, label]
        for label in range(classes):
            onward = sign * potentials[item, label] * after[item, label] / total
            probability = before[item, label] * onward
            labels[item, label] += probability
            if item == count - 1:
                pairs[label, classes] += probability
            if item == 0:
                pairs[classes, label] += probability
            elif abs(probability) > _NEGLIGIBLE:
                for first in range(classes):
                    reach = before[item - 1, first] * potentials[item - 1, first] / earlier
                    pairs[first, label] += reach * odds[first, label] * onward


@kernel
def marginals(
    features: Features, offsets: Int[np.ndarray, " sentences+1"], prior: Scores, weights: Weights, links: Links
) -> Scores:
    odds, found = np.exp(links.astype(np.float64)), np.empty_like(prior)
    for sentence in range(len(offsets) - 1):
        start, end = offsets[sentence], offsets[sentence + 1]
        room = np.empty((3, end - start, prior.shape[1]))
        _potentials(features[start:end], prior[start:end], weights, room[0])
        _sweep(room[0], odds, room[1], room[2])
        for item in range(end - start):
            total = 0.0
            for label in range(prior.shape[1]):
                room[0, item, label] *= room[1, item, label] * room[2, item, label]
                total += room[0, item, label]
            for label in range(prior.shape[1]):
                found[start + item, label] = room[0, item, label] / total
    return found


@summing
def _step(weights: Weights, squares: Weights, row: int, gradient: Float[np.ndarray, " classes"], rate: float) -> None:
    for label in range(len(gradient)):
        squares[row, label] += gradient[label] ** 2
        weights[row, label] += rate * gradient[label] / np.sqrt(squares[row, label] + _FIRST_SQUARE)


@kernel
def learn(
    features: Features,
    offsets: Int[np.ndarray, " sentences+1"],
    order: Int[np.ndarray, " chosen"],
    prior: Scores,
    allowed: Scores,
    weights: Float[np.ndarray, "2 rows classes"],
    links: Float[np.ndarray, "2 classes+1 classes+1"],
    rate: float,
) -> None:
    """One pass of AdaGrad, whose sums are the second halves. Row 0 stays 0.

    It raises the probability of the labellings, each weighted by the product of what is `allowed` of its labels.
    """
    classes = prior.shape[1]
    for sentence in order:
        start, end = offsets[sentence], offsets[sentence + 1]
        room, pairs = np.zeros((4, end - start, classes)), np.zeros((classes + 1, classes + 1))
        odds = np.exp(links[0].astype(np.float64))
        _potentials(features[start:end], prior[start:end], weights[0], room[0])
        _expect(room[0], odds, room[1], room[2], -1.0, room[3], pairs)
        for item in range(end - start):
            total = 0.0
            for label in range(classes):
                room[0, item, label] *= allowed[start + item, label]
                total += room[0, item, label]
            for label in range(classes):
                room[0, item, label] /= total
        _expect(room[0], odds, room[1], room[2], 1.0, room[3], pairs)
        for item in range(end - start):
            size = 0.0
            for label in range(classes):
                size += room[3, item, label] ** 2
            for row in features[start + item]:
                if row and size > _NEGLIGIBLE:
                    _step(weights[0], weights[1], row, room[3, item], rate)
        for first in range(classes + 1):
            _step(links[0], links[1], first, pairs[first], rate)
