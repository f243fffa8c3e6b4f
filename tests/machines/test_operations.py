"""On a GPU, each operation is a launch, and each copy to the host a wait. A larger batch must need no more."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from gpuperm.base.settings import Settings
from gpuperm.order.evidence import BigramEvidence
from gpuperm.order.marginals import marginals_of
from gpuperm.order.model import OrderModel
from gpuperm.order.nodes import Nodes
from gpuperm.order.sampling import Sampler
from gpuperm.order.supervised import Likelihood
from gpuperm.parsing.universal.ensemble import Ensemble
from gpuperm.parsing.universal.parser import UniversalParser
from tests.builders import trees_of

META = torch.device("meta")
TAGS = ("NOUN", "PRON", "PROPN", "NUM", "ADJ", "ADV")


class Counting(TorchDispatchMode):
    """Meta tensors stand in for a GPU's. A copy of one is made up: an order, or a row of scores."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if args and getattr(args[0], "is_meta", False) and (kwargs or {}).get("device") == torch.device("cpu"):
            self.counts["copies"] += 1
            return torch.arange(args[0].shape[-1]).expand(args[0].shape).to(args[0].dtype).contiguous()
        found = operation(*args, **kwargs or {})
        self.counts["launches"] += getattr(found, "is_meta", False) and not operation.is_view
        return found


def trees(count):
    """Of two lengths. Each further sentence has other labels, and so nodes of other kinds."""
    shapes = ("a/{0}/2/nsubj v/VERB/0/root", "a/{0}/4/nsubj b/{1}/3/nmod c/NOUN/4/obj v/VERB/0/root")
    return trees_of(*(shape.format(TAGS[at % 6], TAGS[at // 6]) for at in range(count) for shape in shapes))


def tuning(size):
    nodes = Nodes(trees(size), Settings().order, most_dependents=12, device=META)
    scores = torch.zeros(size, len(nodes.features.of_entry), 4, device=META, requires_grad=True)
    evidence = BigramEvidence(nodes, [nodes.trees.text] * size, Settings())
    return lambda: evidence(*marginals_of([(nodes, scores)])).sum().backward()


def fitting(size):
    likelihood = Likelihood(Nodes(trees(size), Settings().order, most_dependents=12, device=META))
    return lambda: likelihood().backward()


def sampling(size):
    model = OrderModel(np.zeros(1, np.int64), np.zeros(1, np.float32), "full")
    sampler = Sampler(trees(size), model, model, Settings().order, META)
    return lambda: sampler.draw_copies(list(map(np.random.default_rng, range(size))))


def parsing(size):
    parser = UniversalParser.pretrained(Settings(device="cpu"))
    parser = replace(parser, ensemble=Ensemble([replace(parser.ensemble.first, device="meta")]), adapts=False)
    parser.ensemble.first.module  # noqa: B018
    return lambda: parser.parse(trees(size).text)


@pytest.mark.parametrize(("step", "copies"), [(tuning, 0), (fitting, 0), (sampling, 2), (parsing, 6)])
def test_a_larger_batch_takes_no_more_operations(step, copies):
    counts = []
    for size in (2, 2, 20):
        work = step(size)
        with Counting() as counting:
            work()
        counts.append(counting.counts)
    # The first also fills caches.
    _, small, large = counts
    assert large == small and small["launches"] > 20 and small["copies"] == copies
