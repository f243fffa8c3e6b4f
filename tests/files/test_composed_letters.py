"""A letter with an accent is one letter, however it was typed."""

import json
import unicodedata
from functools import partial

import pytest

import gpuperm
from gpuperm.corpus.demo import demo_sentences
from tests.builders import FIXTURES, validator_errors
from tests.files.layouts import WRITERS, pairs_of, read

decomposed = partial(unicodedata.normalize, "NFD")
TEXT = [[("Küçük", "ADJ"), ("çocuk", "NOUN"), ("içti", "VERB")], [("Kedi", "NOUN"), ("한국", "PROPN"), ("é", "VERB")]]


def accented(count, seed):
    return "".join(demo_sentences(count, target=True, seed=seed)).replace("ka", "ká").replace("mi", "mï")


@pytest.mark.parametrize("layout", WRITERS)
def test_every_layout_gives_composed_words(tmp_path, layout):
    write, option = WRITERS[layout]
    content = write([[(decomposed(word), tag) for word, tag in words] for words in TEXT])
    document = read(tmp_path / "text", content, layout=option)
    assert pairs_of(document) == TEXT and document.text.forms.tolist() == [word for own in TEXT for word, _ in own]


def test_every_output_passes_the_validator(cli, tmp_path):
    (trees := tmp_path / "trees").write_text(decomposed(accented(5, 0)), encoding="utf-8")
    (raw := tmp_path / "raw").write_text(decomposed("Káti sumï .\nMïka tu ."), encoding="utf-8")
    model = FIXTURES / "released/0.2.0/own-trees"
    for command in (
        ["parse", "--input", trees],
        ["parse", "--model", model, "--input", raw],
        ["permute", "--source", trees, "--method", "random"],
    ):
        assert "(NFC)" in cli(*command, "--output", tmp_path / "out").err or command[0] == "permute"
        assert validator_errors(tmp_path / "out") == ""
    parser = gpuperm.load(model)
    assert parser(decomposed("káti"))[0][0]["form"] == parser([[(decomposed("káti"), "NOUN")]])[0][0]["form"] == "káti"


def test_a_test_sentence_is_kept_out_of_training_in_either_spelling(cli, tmp_path):
    (tmp_path / "test").write_text(accented(8, 1), encoding="utf-8")
    (tmp_path / "mine").write_text(decomposed(accented(8, 1) + accented(3, 2)), encoding="utf-8")
    arguments = "--trees", tmp_path / "mine", "--test", tmp_path / "test", "--parser", "perceptron", "--json"
    result = cli("transfer", *arguments, "--output", tmp_path / "run")
    assert "8 trees that are also scored" in result.err and json.loads(result.out)["final"]["sentences"] == 8
