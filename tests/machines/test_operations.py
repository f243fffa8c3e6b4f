"""On a GPU, each operation is a launch, and each copy to the host a wait. A larger batch must need no more."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from gpuperm.base.settings import Settings
from gpuperm.base.workspace import NOWHERE
from gpuperm.corpus.treebank import Treebank
from gpuperm.methods import METHODS
from gpuperm.methods.method import Pair, Source, Target
from gpuperm.order.bigrams import BatchBigrams
from gpuperm.order.marginals import NodeBatch
from gpuperm.order.mixture import Mixtures
from gpuperm.order.model import OrderModel
from gpuperm.order.nodes import Nodes
from gpuperm.order.sampling import SourceBatch, Wanted
from gpuperm.order.supervised import Likelihood, Likelihoods, fit_order_model, fitted_together
from gpuperm.parsing.universal.ensemble import Ensemble
from gpuperm.parsing.universal.parser import UniversalParser
from gpuperm.typology.facts import Typology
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


class Stopped(Exception):
    pass


def losses_of(method, size, device, *, library=True):
    """The weights and the losses that a method would tune. Its pairs have sources and targets of their own."""

    def stop(weights, losses, *_):
        raise Stopped(weights, losses)

    def model(own):
        keys = Nodes(own, Settings().order, most_dependents=12, device=torch.device("cpu")).features.keys
        return OrderModel(keys, np.sin(keys % 100 + len(own), dtype=np.float32), "full")

    pairs = []
    for own in map(trees, range(1, size + 1)):
        source = Source(Treebank("", own.text, [], own), order=model(own))
        source = pairs[0].source if pairs and method == "bigram" else source
        others = [model(trees(count)) for count in range(1, 2 + len(pairs) % 3)] * library
        target = Target(own.text, Typology("", {"subject": "after"}), others, parser=own)
        pairs.append(Pair(source, target, NOWHERE))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stopped) as stopped:
        patch.setattr(f"gpuperm.{'order.mixture' if method == 'blend' else f'methods.{method}'}.tune", stop)
        patch.setattr(f"gpuperm.methods.{method}.choose_device", lambda _: device)
        patch.setattr("gpuperm.methods.parsed._parse", lambda target, _: target.parser)
        next(METHODS[method]().reorder_all(pairs, Settings(bigram={"batch_sentences": 500})))
    return stopped.value.args


def tuning(method, size):
    weights, losses = losses_of(method, size, META)

    def step():
        weights.zero_grad()
        losses(0).sum().backward()

    # The first step lays out the batch.
    step()
    return step


def fitting(size):
    nodes = [Nodes(trees(1 + own), Settings().order, most_dependents=12, device=META) for own in range(size)]
    likelihoods = Likelihoods(list(map(Likelihood, nodes)))
    likelihoods()
    return lambda: likelihoods.minimum(3)


def sampling(size):
    model = OrderModel(np.zeros(1, np.int64), np.zeros(1, np.float32), "full")
    batch = SourceBatch([Wanted(trees(1 + own), model, model) for own in range(size)], Settings().order, META)
    return lambda: batch.draw([list(map(np.random.default_rng, range(size)))] * size)


def parsing(size):
    parser = UniversalParser.pretrained(Settings(device="cpu"))
    parser = replace(parser, ensemble=Ensemble([replace(parser.ensemble.first, device="meta")]), adapts=False)
    parser.ensemble.first.module  # noqa: B018
    return lambda: parser.parse(trees(size).text)


STEPS = {name: (partial(tuning, name), 0) for name in ("parsed", "blend", "bigram")}
STEPS |= {"fitting": (fitting, 0), "sampling": (sampling, 2), "parsing": (parsing, 6)}


@pytest.mark.parametrize(("step", "copies"), STEPS.values(), ids=STEPS)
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


@pytest.mark.parametrize(("method", "library"), [("parsed", True), ("blend", True), ("blend", False)])
def test_pairs_get_together_what_each_gets_on_a_cpu(method, library, monkeypatch):
    weights, losses = losses_of(method, 5, torch.device("cpu"), library=library)
    for own in (parameters := list(weights.parameters())):
        own.data = torch.arange(own.numel()).cos().view_as(own)

    def results():
        return (found := losses(0)), torch.autograd.grad(found.sum(), parameters)

    expected = results()
    for kind in (Likelihoods, Mixtures):
        monkeypatch.setattr(kind, "__call__", kind.together)
    monkeypatch.setattr(NodeBatch, "marginals", NodeBatch.from_tables)
    monkeypatch.setattr(BatchBigrams, "__call__", BatchBigrams.in_torch)
    torch.testing.assert_close(results(), expected, atol=1e-5, rtol=1e-4)


def test_sources_fitted_as_one_batch_get_what_each_gets_alone():
    """The last has nothing to reorder."""
    banks, cpu = [trees(1), trees(30), trees(7), trees_of("v/VERB/0/root")], torch.device("cpu")
    for iterations, fitted_alone in ((4, lambda own, *rest: fitted_together([own], *rest)[0]), (60, fit_order_model)):
        order = Settings(order={"fit_iterations": iterations}).order
        for bank, found in zip(banks, fitted_together(banks, order, cpu), strict=True):
            expected = fitted_alone(bank, order, cpu)
            assert (found.keys == expected.keys).all() and found.weights.any() == (bank is not banks[-1])
            np.testing.assert_allclose(found.weights, expected.weights, atol=2e-3)
