"""Sentences of several lengths are read together, and get what each gets alone."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gpuperm.base.settings import Settings
from gpuperm.corpus.treebank import TaggedText
from gpuperm.corpus.word_keys import TAGS
from gpuperm.parsing.batching import by_length, in_groups, words_in
from gpuperm.parsing.biaffine import on_device
from gpuperm.parsing.inputs.tagger import tagged_by
from gpuperm.parsing.universal.contexts import ContextStatistics
from gpuperm.parsing.universal.parser import UniversalParser
from gpuperm.tagging.tagger import Tagger


def text_of(lengths):
    generator = np.random.default_rng(sum(lengths))
    tags, forms = (generator.choice(own, sum(lengths)).tolist() for own in (TAGS, ["ka", "Timo", "pur", ".", "lirka"]))
    return TaggedText.of(tags, lengths, forms)


@pytest.fixture(scope="module")
def network():
    return UniversalParser.pretrained(Settings(device="cpu")).ensemble.first


@pytest.fixture(scope="module")
def tagger():
    return Tagger.train(text_of([9] * 9))


@given(st.lists(st.integers(1, 4), min_size=1, max_size=150), st.integers(1, 200))
def test_each_word_is_in_one_group_of_about_the_size_asked_for(lengths, words):
    groups = []
    in_groups(text := text_of(lengths), words, groups.append, "cpu")
    assert sorted(np.concatenate(list(map(words_in, groups)))) == list(range(text.words))
    assert max(len(words_in(group)) for group in groups) < words + 4


@given(lengths=st.lists(st.integers(1, 6), min_size=1, max_size=5))
@torch.no_grad()
def test_a_group_scores_as_its_sentences_do_alone(lengths, network, tagger):
    text = tagged_by(tagger, text_of(lengths))
    module, batch_of = network.module, network.batcher(text, ContextStatistics().plus(text))
    group = by_length(text, np.arange(len(text)))
    tags = []
    for rows, together in zip(group, module.read(batch_of, group), strict=True):
        for at, words in enumerate(rows[:, None]):
            inputs = on_device(batch_of(words), "cpu")
            torch.testing.assert_close([own[at, None] for own in together], list(module(inputs)), atol=1e-3, rtol=1e-3)
            states, scores = module._encoded(inputs)
            tags.append(scores[0] + module.tagging(states[0, 1:]))
    torch.testing.assert_close(module.tag_scores(batch_of, group), torch.cat(tags), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("lengths", [[7] * 40, [*range(3, 20)]], ids=["one length", "packed"])
def test_a_long_text_gets_nearly_the_same_scores_in_bfloat16_unless_the_parser_is_frozen(lengths, tagger, monkeypatch):
    text = tagged_by(tagger, text_of(lengths))
    parser = UniversalParser.pretrained(Settings(device="cpu")).adapted_to(text)
    trees = (frozen := parser.frozen()).parse(text)

    def scores(own):
        return np.append(np.exp(own.tag_scores(text)), own.probabilities(trees)[0].arcs)

    exact = scores(parser)
    monkeypatch.setattr("gpuperm.parsing.universal.ensemble.multiplies_bfloat16", lambda _: True)
    assert (scores(parser) == exact).all()
    monkeypatch.setattr("gpuperm.parsing.universal.parser._LONG_TEXT", text.words)
    assert 0 < abs(scores(parser) - exact).mean() < 0.002
    assert (scores(frozen) == exact).all()
