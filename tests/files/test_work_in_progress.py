"""Partly annotated files, as the reader, the writer and the scorer see them."""

import json

import pytest

import gpuperm
from gpuperm import InputError
from gpuperm.corpus.blocks import DEPS, FORM, MISC, column_of
from gpuperm.readers.raw_text import read_segments
from gpuperm.readers.reader import Reader
from gpuperm.readers.schemes import schemes_of
from gpuperm.writers.rendering import reorder_block
from tests.builders import INPUTS

FILES = INPUTS / "partial"
PARTLY = (FILES / "partly-parsed.conllu").read_text(encoding="utf-8")
# The whole trees, with the relations of the partly parsed file.
WHOLE = "".join(
    "\t".join([*own.split("\t")[:6], heads.split("\t")[6], own.split("\t")[7].replace("_", "obl"), "_", "_\n"])
    if own
    else "\n"
    for own, heads in zip(
        PARTLY.splitlines(), (FILES / "no-relations.conllu").read_text("utf-8").splitlines(), strict=True
    )
)


@pytest.fixture
def whole(tmp_path):
    (tmp_path / "whole").write_text(WHOLE, encoding="utf-8")
    return tmp_path / "whole"


def test_a_gap_is_never_a_tag_and_never_filled_in_the_lines(caplog):
    document = Reader().document(FILES / "partly-tagged.conllu")
    assert document.text.tagset == ("ADJ", "NOUN", "PUNCT", "VERB") and "5 of 11 words" in caplog.text
    assert "\n\n".join(document.blocks) == (FILES / "partly-tagged.conllu").read_text("utf-8").strip()


def test_only_words_with_a_gold_head_are_scored(whole):
    scores = gpuperm.evaluate(FILES / "partly-parsed.conllu", whole, baseline=FILES / "partly-parsed.conllu")
    assert [scores[key] for key in ("uas", "las", "words", "unscored_words")] == [100, 100, 6, 5]
    assert scores["comparison"]["uas"]["gain"] == 0 and sum(own["words"] for own in scores["by_tag_pair"].values()) == 4
    assert gpuperm.evaluate(whole, FILES / "partly-parsed.conllu")["uas"] == pytest.approx(600 / 11)


def test_no_relations_on_either_side_means_no_las(whole, caplog):
    for gold, system in ((FILES / "no-relations.conllu", whole), (whole, FILES / "no-relations.conllu")):
        scores = json.loads(json.dumps(gpuperm.evaluate(gold, system, baseline=system)))
        assert (scores["uas"], scores["las"], scores["las_interval"], list(scores["comparison"])) == (
            100,
            None,
            None,
            ["uas"],
        )
    assert "no relations" in caplog.text


def test_what_needs_whole_trees_says_so():
    with pytest.raises(InputError, match="line 7: sentence 2 is only partly parsed"):
        Reader().treebank(FILES / "partly-parsed.conllu")


def test_glosses_in_the_ninth_column_move_with_their_words(tmp_path):
    glossed = WHOLE.replace("nsubj\t_\t_", "nsubj\t3\tNote=x").replace("\tobj\t_", "\tobj\tmilk|ACC")
    (tmp_path / "glossed").write_text(glossed, encoding="utf-8")
    block = reorder_block(Reader().treebank(tmp_path / "glossed").blocks[0], [2, 1, 0, 3])
    assert column_of([block], DEPS) == ["_", "milk|ACC", "3", "_"] and "Note=x" in column_of([block], MISC)[2]


@pytest.mark.parametrize(
    ("relations", "schemes"),
    [("subj comp:obj mod@poss root", {"SUD"}), ("nsubj det root", {"UD"}), ("su obj1 mod", set()), ("_", set())],
)
def test_schemes(relations, schemes):
    assert schemes_of(relations.split()) == schemes


@pytest.mark.parametrize(
    "content",
    [
        "su\tn\naktı\tv\n\nkedi\tn",
        "su\naktı\n\nkedi",
        "1\tsu\n2\taktı\n\n1\tkedi",
        "su\twater\naktı\tflowed\n\nkedi\tcat",
    ],
)
def test_text_to_tag_keeps_its_words_when_it_has_a_word_a_line(tmp_path, content):
    (tmp_path / "text").write_text(content, encoding="utf-8")
    document = read_segments(tmp_path / "text", Reader()).words
    assert column_of(document.blocks, FORM) == ["su", "aktı", "kedi"] and document.text.lengths.tolist() == [2, 1]
    assert ("water" in content) == ("water" in document.blocks[0])
