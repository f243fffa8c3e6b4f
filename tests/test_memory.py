import conllu
import pytest

import gpuperm
from tests.builders import FIXTURES, INPUTS


def sentences(path):
    return conllu.parse(path.read_text(encoding="utf-8"))


def pairs(path):
    return [[(word["form"], word["upos"]) for word in words] for words in sentences(path)]


@pytest.fixture(scope="module")
def model(demo, tmp_path_factory):
    return gpuperm.train(demo["target"], tmp_path_factory.mktemp("parser"))


def test_a_loaded_parser_gives_what_parse_writes(model, demo, tmp_path):
    gpuperm.parse(model, demo["test"], tmp_path / "parsed")
    parser, expected = gpuperm.load(model), sentences(tmp_path / "parsed")
    given = sentences(demo["test"])
    assert isinstance(found := parser(given), conllu.SentenceList) and found == expected
    assert given == sentences(demo["test"])
    assert list(map(list, parser(iter(pairs(demo["test"]))))) == list(map(list, expected))
    assert not parser([])


def test_any_word_and_any_column_survive(model):
    words = ["#", "_", "10 000", "a/b", "1-2", "<b>"]
    assert [token["form"] for token in gpuperm.load(model)([[(word, "NOUN") for word in words]])[0]] == words
    (parsed,) = gpuperm.load(model)(given := sentences(INPUTS / "multiword-token.conllu"))
    assert parsed.metadata == given[0].metadata
    assert [(token["id"], token["misc"]) for token in parsed] == [(token["id"], token["misc"]) for token in given[0]]
    bare = conllu.TokenList([{"form": "a", "upos": "NOUN"}])
    assert gpuperm.load(model)([bare])[0][0]["deprel"] == "root"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("file.conllu", "use gpuperm.parse"),
        ([("ab", "NOUN")], "sentence 1 is not a list of tagged words"),
        ([[("a", "NOUN")], []], "sentence 2 is not"),
        ([["a", "b"]], "sentence 1 is not"),
        ([[("", "NOUN")]], "sentence 1 is not"),
        ([[("a\tb", "NOUN")]], "a tab or a line break"),
        ([[("a", "NN")]], "not the parser's tags"),
    ],
)
def test_bad_sentences_are_explained(model, given, message):
    with pytest.raises(gpuperm.InputError, match=message):
        gpuperm.load(model)(given)


@pytest.mark.parametrize(("method", "form"), [("blend", pairs), ("oracle", sentences)])
def test_reorder_gives_what_permute_writes_and_touches_no_file(demo, tmp_path, monkeypatch, method, form):
    monkeypatch.chdir(tmp_path)
    found = gpuperm.reorder(sentences(demo["source"]), form(demo["target"]), seed=1, method=method)
    assert not list(tmp_path.iterdir())
    gpuperm.permute(demo["source"], demo["target"], "out", seed=1, method=method)
    assert "".join(sentence.serialize() for sentence in found) == (tmp_path / "out").read_text()
    with pytest.raises(gpuperm.InputError, match="the source: has no trees"):
        gpuperm.reorder(pairs(demo["source"]), pairs(demo["target"]))


def test_two_spaces_in_a_word_or_a_gloss_shift_no_column(model, demo):
    (found,) = gpuperm.load(model)([[("New  York", "NOUN"), ("slept", "VERB")]])
    assert [(word["form"], word["upos"]) for word in found] == [("New  York", "NOUN"), ("slept", "VERB")]
    (source := sentences(demo["source"])[:1])[0][0].update(form="a  b", misc={"Gloss": "c  d"})
    assert list(gpuperm.reorder(source, method="none")[0]) == list(source[0])


@pytest.mark.parametrize(
    "given",
    [
        [("Kedi", "NOUN"), ("uyudu", "VERB")],
        [["Kedi", "noun"], ["uyudu", "verb"]],
        [("cats", "NNS"), ("slept", "VBD")],
        [("Kedi", "kedi", "NOUN")],
    ],
)
def test_one_list_of_tagged_words_is_not_taken_for_short_sentences(given):
    parser = gpuperm.load(FIXTURES / "released/0.2.0/own-trees")
    with pytest.raises(gpuperm.InputError, match="one list of tagged words"):
        parser(given)
    assert list(map(len, parser([["come", "in"], ["go", "to"]]))) == [2, 2]
