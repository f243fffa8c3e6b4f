"""The order model one node at a time, written straight from the paper. Tests and benchmarks compare with it."""

import itertools
from collections import defaultdict

import torch

from gpuperm.order.features import ANY, EDGE, HEAD

LEFT, ASTRIDE, RIGHT, ADJACENT, SIBLING, BEFORE_HEAD = range(6)


def used_entries(order):
    """The (i, j, zone) that an order of slots scores. The largest slot is the head."""
    head, edge = len(order) - 1, len(order)
    at = order.index(head)
    for (i, first), (j, second) in itertools.combinations(enumerate(order), 2):
        yield first, second, LEFT if j < at else RIGHT if i > at else ASTRIDE
    for first, second in itertools.pairwise([edge, *order, edge]):
        yield first, second, ADJACENT


def table_distribution(table):
    """Every order of one table with its log-probability, log Z, and the marginals."""
    orders = list(itertools.permutations(range(len(table) - 1)))
    entries = torch.tensor([list(used_entries(order)) for order in orders])
    scores = table[entries[..., 0], entries[..., 1], entries[..., 2]].sum(1)
    shares = scores.softmax(0).repeat_interleave(entries.shape[1])
    marginals = torch.zeros_like(table).index_put(tuple(entries.flatten(0, 1).T), shares, accumulate=True)
    return dict(zip(orders, scores.log_softmax(0), strict=True)), scores.logsumexp(0), marginals


def feature_names(head_class, labels, backoff):
    """Appendix A, for the (tag, relation) labels of one order."""
    views = [lambda tag, relation: (tag, relation)]
    if backoff:
        views += [
            lambda _, relation: (ANY, relation),
            lambda tag, relation: (tag, relation if relation in (HEAD, EDGE) else ANY),
        ]
    at = [relation for _, relation in labels].index(HEAD)
    for view in views:
        seen = [view(*label) for label in labels]
        for i, j in itertools.combinations(range(len(seen)), 2):
            if j == at:
                yield BEFORE_HEAD, head_class, *seen[i], ANY, ANY
            elif i != at:
                yield SIBLING, head_class, *seen[i], *seen[j]
                yield LEFT if j < at else RIGHT if i > at else ASTRIDE, head_class, *seen[i], *seen[j]
        for first, second in itertools.pairwise([view(EDGE, EDGE), *seen, view(EDGE, EDGE)]):
            yield ADJACENT, head_class, *first, *second


def feature_index(features):
    return {
        (row[0], *(features.symbols[symbol] for symbol in row[1:])): index
        for index, row in enumerate(features.columns.tolist())
    }


def expected_bigrams(trees, weights, index, *, paper):
    """Algorithm 1 of the paper's supplement, without constraints. Returns the counts and the sum of log Z."""
    text, size = trees.text, len(trees.text.tagset) + 1
    tags, single = text.tags.tolist(), torch.eye(size, dtype=weights.dtype)
    children = defaultdict(list)
    for word, parent in enumerate(trees.parents.tolist()):
        children[parent].append(word)
    counts, log_z = torch.zeros(size, size, dtype=weights.dtype), 0

    def visit(word):
        nonlocal counts, log_z
        members = sorted([word, *children[word]])
        ends = {member: (single[tags[word]],) * 2 if member == word else visit(member) for member in members}
        if len(members) == 1:
            return ends[word]
        tag = text.tagset[tags[word]]
        head_class = (
            "<noun>"
            if tag in ("NOUN", "PROPN", "PRON")
            else "<verb>"
            if tag == "VERB" or (tag == "AUX" and not paper)
            else tag
        )
        label = {
            m: (text.tagset[tags[m]], HEAD if m == word else trees.relation_names[trees.relations[m]]) for m in members
        }
        orders, probabilities = [members], weights.new_ones(1)
        if not paper or head_class.startswith("<"):
            orders = list(itertools.permutations(members))
            fired = (
                [index[name] for name in feature_names(head_class, [label[m] for m in order], not paper)]
                for order in orders
            )
            scores = torch.stack([weights[features].sum() for features in fired])
            probabilities, log_z = scores.softmax(0), log_z + scores.logsumexp(0)
        having = defaultdict(list)
        for number, order in enumerate(orders):
            for pair in itertools.pairwise([None, *order, None]):
                having[pair].append(number)
        first = last = 0
        for (left, right), numbers in having.items():
            probability = probabilities[numbers].sum()
            if left is None:
                first = first + probability * ends[right][0]
            elif right is None:
                last = last + probability * ends[left][1]
            else:
                counts = counts + probability * torch.outer(ends[left][1], ends[right][0])
        return first, last

    for root in children[-1]:
        first, last = visit(root)
        counts = counts + torch.outer(single[-1], first) + torch.outer(last, single[-1])
    return counts, log_z
