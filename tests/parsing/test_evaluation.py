import io
import itertools
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gpuperm
from gpuperm.evaluation.alignment import Alignment
from gpuperm.evaluation.significance import bootstrap_interval, mcnemar, paired_permutation
from tests.builders import official, sentence, treebank_of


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


@st.composite
def segmentations(draw, characters):
    """CoNLL-U of this text, with any tokens, multiword tokens, sentences, columns and trees."""
    cuts = sorted({0, len(characters), *draw(st.lists(st.integers(1, len(characters)), max_size=12))})
    tokens, blocks = [characters[start:end] for start, end in itertools.pairwise(cuts)], []
    while tokens:
        size, lines, count = draw(st.integers(1, 5)), [], 0
        for token in tokens[:size]:
            words = draw(st.lists(st.sampled_from(["a", "A", "b", token]), min_size=1, max_size=3))
            lines += [f"{count + 1}-{count + len(words)}\t{token}" + "\t_" * 8] * (len(words) > 1)
            for word in words if len(words) > 1 else [token]:
                columns = (["_", "a", "b"], ["NOUN", "PUNCT"], ["_", "N"], ["_", "Case=Acc", "Case=Acc|Style=Rare"])
                head = draw(st.integers(min(count, 1), count))
                relation = draw(st.sampled_from(["obj", "obl:arg", "obl"])) if head else "root"
                count += 1
                cells = (count, word, *(draw(st.sampled_from(own)) for own in columns), head, relation, "_", "_")
                lines.append("\t".join(map(str, cells)))
        tokens = tokens[size:]
        blocks.append("\n".join(lines) + "\n\n")
    return "".join(blocks)


@settings(max_examples=120)
@given(st.text("ab", min_size=1, max_size=14).flatmap(lambda text: st.tuples(*[segmentations(text)] * 2)))
def test_any_two_segmentations_score_as_in_the_official_scorer(files):
    from udtools import udeval

    official = udeval.evaluate(*(udeval.load_conllu(io.StringIO(own), "", {}) for own in files))
    alignment = Alignment.of(*map(treebank_of, files))
    ours = {name: own["f1"] for name, own in alignment.scores().items()} | alignment.attachments().totals()
    ours["words"] = alignment.scores()["words"]["f1"]
    names = {"tags": "UPOS", "xpos": "XPOS", "features": "UFeats", "uas": "UAS", "las": "LAS"}
    for name in (name for name in (*names, "tokens", "sentences", "words", "lemmas") if ours.get(name) is not None):
        assert ours[name] == pytest.approx(100 * official[names.get(name, name.title())].f1), name


def test_the_command_scores_another_segmentation_and_refuses_another_text(tmp_path, cli):
    texts = {
        "gold": sentence("a/NOUN/2/nsubj b/VERB/0/root") + sentence("cd/VERB/0/root", "t"),
        "cut": sentence("a/NOUN/2/nsubj b/VERB/0/root c/NOUN/2/obj d/NOUN/2/obl"),
        "other": sentence("a/NOUN/2/nsubj x/VERB/0/root c/NOUN/2/obj d/NOUN/2/obl"),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    scores = gpuperm.evaluate(tmp_path / "gold", tmp_path / "cut", baseline=tmp_path / "gold")
    assert [scores["uas"], scores["columns"]["words"]["f1"]] == pytest.approx([400 / 7] * 2)
    assert scores["comparison"]["las"]["gain"] == pytest.approx(400 / 7 - 100)
    arguments = "evaluate", "--gold", tmp_path / "gold", "--system"
    assert "these are F1 scores" in cli(*arguments, tmp_path / "cut").out
    assert "'xcd' stands for 'bcd'" in cli(*arguments, tmp_path / "other", status=2).err
