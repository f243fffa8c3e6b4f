import json
import re

import numpy as np
import pytest
from scipy import stats

import gpuperm
from gpuperm.evaluation.significance import bootstrap_interval, mcnemar, paired_permutation
from tests.builders import official, sentence


def test_scores_agree_with_the_official_scorer(demo, tmp_path, cli):
    gold = tmp_path / "gold.conllu"
    gold.write_text(demo["test"].read_text().replace("\tnsubj\t", "\tnsubj:pass\t"))
    gpuperm.parse(gpuperm.train(demo["source"], tmp_path / "parser"), gold, tmp_path / "parsed.conllu")
    ours = json.loads(cli("evaluate", "--gold", gold, "--system", tmp_path / "parsed.conllu", "--json").out)
    theirs = official("udeval", "--counts", gold, tmp_path / "parsed.conllu").stdout
    for name in ("uas", "las"):
        right, words = map(int, re.search(rf"^{name.upper()} *\| *(\d+) \| *(\d+)", theirs, re.MULTILINE).groups())
        assert 0 < right < words == ours["words"] and ours[name] == pytest.approx(100 * right / words)


def test_breakdowns(tmp_path, cli):
    gold, system, other = (tmp_path / name for name in ("gold", "system", "other"))
    gold.write_text(sentence("n/NOUN/0/root a/ADJ/1/amod b/ADJ/1/amod ./PUNCT/1/punct"))
    system.write_text(sentence("n/NOUN/0/root a/ADJ/1/nmod b/ADJ/2/amod ./PUNCT/2/punct"))
    scores = gpuperm.evaluate(gold, system, baseline=gold)
    assert (scores["uas"], scores["las"], scores["uas_no_punct"]) == (50, 25, pytest.approx(200 / 3))
    assert scores["by_relation"]["amod"] == scores["by_tag_pair"]["ADJ after NOUN"] == {"uas": 50, "las": 0, "words": 2}
    assert scores["comparison"]["uas"]["gain"] == -50
    assert (
        "ADJ after NOUN"
        in cli("evaluate", "--gold", gold, "--system", system, "--baseline", gold, "--by", "tag-pair").out
    )
    other.write_text(sentence("n/NOUN/0/root"))
    assert "sentence 1 does not have" in cli("evaluate", "--gold", gold, "--system", other, status=2).err


@pytest.mark.parametrize("count", [8, 40])
def test_the_permutation_test_agrees_with_scipy(count):
    gains = np.random.default_rng(1).normal(0.3, 1, count)
    theirs = stats.permutation_test((gains,), np.mean, permutation_type="samples", rng=0).pvalue
    assert paired_permutation(gains) == pytest.approx(theirs, abs=0.015)
    assert paired_permutation(np.zeros(count)) == 1


def test_mcnemar_and_the_bootstrap():
    first = np.arange(100) < 70
    assert mcnemar(first, (np.arange(100) >= 12) & (np.arange(100) < 73)) == pytest.approx(
        stats.binomtest(3, 15).pvalue
    )
    assert mcnemar(first, first) == 1
    assert bootstrap_interval(first, np.ones(100)) == pytest.approx([0.61, 0.79], abs=0.015)
