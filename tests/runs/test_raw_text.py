"""From a few tagged sentences and raw text to trees."""

import json
import re

import conllu
import numpy as np
import pytest

import gpuperm
from gpuperm.corpus.demo import demo_sentences
from gpuperm.readers.reader import Reader
from gpuperm.tagging.preprocessor import Preprocessor
from gpuperm.tagging.tagger import Tagger
from gpuperm.writers.writer import document_of
from tests.builders import validator_errors


def raw(blocks):
    return "".join(re.search("text = (.*\n)", block)[1] for block in blocks)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    few, more, test = (list(demo_sentences(count, target=True, seed=count)) for count in (25, 120, 30))
    contents = {"few": "".join(few), "more": raw(more + test[:3]), "test": "".join(test), "test.txt": raw(test)}
    contents["words"] = re.sub(r"(?m)^(\d+\t[^\t]+)\t.*(\t[^\t]+)$", r"\1" + 7 * "\t_" + r"\2", contents["test"])
    for name, content in contents.items():
        (folder / name).write_text(content)
    gpuperm.transfer(target=folder / "few", monolingual=folder / "more", test=folder / "test", output=folder / "run")
    return folder


def tags_in(path):
    return [word["upos"] for sentence in conllu.parse(path.read_text()) for word in sentence]


def test_the_model_takes_raw_text_and_bare_words_as_the_run_scored_them(files, tmp_path):
    scores = json.loads((files / "run/metrics.json").read_text())
    assert scores["from_words"]["tags"] > 95 and scores["from_words"]["uas"] > scores["final"]["uas"] - 5
    for name in ("test.txt", "words"):
        gpuperm.parse(files / "run", files / name, tmp_path / name)
        assert gpuperm.evaluate(files / "test", tmp_path / name)["uas"] == scores["from_words"]["uas"]
        assert not validator_errors(tmp_path / name)


def test_tagged_text_is_parsed_by_its_own_tags(files, tmp_path):
    gpuperm.parse(files / "run", files / "test", tmp_path / "out")
    assert (tmp_path / "out").read_text() == (files / "run/test/self_trained.parsed.conllu").read_text()
    (tmp_path / "tags").write_text("DET NOUN VERB PUNCT\n")
    gpuperm.parse(files / "run", tmp_path / "tags", tmp_path / "out")
    assert tags_in(tmp_path / "out") == ["DET", "NOUN", "VERB", "PUNCT"]


def test_given_tags_stay_and_the_gaps_are_filled_and_counted(files, cli, tmp_path):
    (tmp_path / "partly").write_text(
        (files / "test").read_text().replace("\tNOUN\t", "\t_\t").replace("\tADJ\t", "\tX\t")
    )
    said = cli("parse", "--model", files / "run", "--input", tmp_path / "partly", "--output", tmp_path / "out").err
    found, gold = np.array(tags_in(tmp_path / "out")), np.array(tags_in(files / "test"))
    assert f"predicted the tags of {(gold == 'NOUN').sum()} words" in said
    assert (found[gold == "ADJ"] == "X").all() and (found[gold == "NOUN"] == "NOUN").mean() > 0.9


def test_scored_sentences_are_kept_out_of_the_raw_text(files):
    tagger, test = Preprocessor.load(files / "run").tagger, Reader().document(files / "test").text
    assert len(tagger.sentences) > 100 and len(tagger.adapted_to(test).sentences) == len(tagger.sentences) + len(test)


def test_python_takes_a_string_lines_or_words(files):
    parser, line = gpuperm.load(files / "run"), (files / "test.txt").read_text().split("\n")[0]
    (expected,) = parser(line)
    for given in ([line], [[word["form"] for word in expected]]):
        assert [(word["upos"], word["head"]) for word in parser(given)[0]] == [
            (own["upos"], own["head"]) for own in expected
        ]
    with pytest.raises(gpuperm.InputError, match="not a list"):
        gpuperm.load()(line)


def test_tag_and_suggest_use_the_runs_tagger(files, tmp_path):
    gpuperm.tag(files / "test.txt", tmp_path / "tagged", model=files / "run")
    assert np.mean(np.array(tags_in(tmp_path / "tagged")) == tags_in(files / "test")) > 0.95
    gpuperm.suggest(files / "test.txt", tmp_path / "next", count=3, model=files / "run", confidence=True)
    assert len(Reader().treebank(tmp_path / "next").trees) == 3 and "_" not in tags_in(tmp_path / "next")


@pytest.mark.parametrize("kind", ["source", "trees", "raw target"])
def test_raw_text_combines_with_a_source_and_with_trees(kind, files, demo, tmp_path):
    options = {
        "source": {
            "source": demo["target"],
            "method": "none",
            "target": files / "few",
            "monolingual": [files / "more"],
        },
        "trees": {"trees": files / "few", "monolingual": [files / "more"]},
        "raw target": {"trees": files / "few", "target": files / "more"},
    }[kind]
    quick = {"own_trees": {"folds": 1}} if kind != "source" else {}
    scores = gpuperm.transfer(output=tmp_path, test=files / "test", **options, **quick)
    assert scores["from_words"]["uas"] > 85 and "_" not in tags_in(tmp_path / "target.parsed.conllu")


def test_other_tag_sets_are_tagged_without_the_built_in_parser(files, tmp_path):
    (tmp_path / "few").write_text(
        re.sub(r"\t([A-Z]{3})[A-Z]*\t", lambda tag: f"\t{tag[1].lower()}1\t", (files / "few").read_text())
    )
    gpuperm.tag(files / "test.txt", tmp_path / "out", train=tmp_path / "few", monolingual=files / "more")
    assert (
        np.mean(np.array(tags_in(tmp_path / "out")) == [f"{tag[:3].lower()}1" for tag in tags_in(files / "test")])
        > 0.95
    )


def test_a_new_word_takes_the_tag_that_its_other_places_show(tmp_path):
    (tmp_path / "few").write_text(
        4 * "a/DET cat/NOUN\nwe/PRON run/VERB\na/DET dog/NOUN\nwe/PRON eat/VERB\ncat/NOUN\nrun/VERB\n"
    )
    tagger = Tagger.train(Reader().document(tmp_path / "few").text)
    for before, tag in (("a", "NOUN"), ("we", "VERB")):
        (tmp_path / "more").write_text("zil/X\n" + "".join(f"{before}/X zil/X {end}/X\n" for end in "klmopq"))
        text = Reader().document(tmp_path / "more").text.without_tags()
        assert f"\t{tag}\t" in document_of(tagger.adapted_to(text).tag(text)).blocks[0]


def test_what_cannot_tag_says_so(files, cli, tmp_path):
    (tmp_path / "tags").write_text("DET NOUN VERB PUNCT\n")
    run = ["transfer", "--output", tmp_path / "run", "--monolingual", files / "more"]
    assert "nothing here can tag" in cli(*run, "--target", tmp_path / "tags", status=2).err
    assert "--encoder" in cli("parse", "--input", files / "more", "--output", "-", status=2).err
