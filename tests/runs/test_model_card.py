"""A model that is handed on: its card, and its folder as a zip file."""

import re
import shutil
import zipfile

import pytest

import gpuperm
from gpuperm.parsing.loading import BUILTIN, load_parser, parser_file
from gpuperm.runs.model_card import card_of
from tests.builders import FIXTURES, sentence

RELEASED, RAW = FIXTURES / "released/0.2.0", FIXTURES / "formats/v2/raw"
CONTRACTED = sentence("Zanzibar/PROPN/0/root dex/ADP/4/case lex/DET/4/det quokka/NOUN/1/nmod")
CONTRACTED = CONTRACTED.replace("2\tdex", "2-3\tdux" + "\t_" * 8 + "\n2\tdex").replace("dex lex", "dux")


def card(folder):
    return card_of(file := parser_file(folder), load_parser(file))


def test_the_card_has_the_runs_scores_and_its_sources_licence(tmp_path):
    (bank := tmp_path / "UD_<b>").mkdir()
    shutil.copy(RELEASED / "source.conllu", bank)
    (bank / "LICENSE.txt").write_text("CC BY-NC-SA 4.0")
    quick = {"method": "none", "self_train": False, "parser": "perceptron"}
    scores = gpuperm.transfer(bank, RELEASED / "target.conllu", tmp_path, test=RELEASED / "test.conllu", **quick)[
        "final"
    ]
    text = (tmp_path / "parser/MODEL_CARD.md").read_text(encoding="utf-8")
    assert f"{scores['uas']:.1f}% of the words" in text and "{:.0f} to {:.0f}".format(*scores["uas_interval"]) in text
    assert "is under CC BY-NC-SA 4.0, which forbids commercial use" in text
    assert "<b>" not in text and str(tmp_path) not in text and "UD_<b>" in card(tmp_path).learned_from[0]


@pytest.mark.parametrize("contracted", [False, True])
def test_the_card_counts_the_words_that_the_folder_spells_out(tmp_path, contracted):
    (tmp_path / "text").write_text(CONTRACTED if contracted else re.sub("2-3.*\n", "", CONTRACTED))
    gpuperm.transfer(target=tmp_path / "text", output=tmp_path / "run", self_train=False)
    stored = b"".join(path.read_bytes() for path in (tmp_path / "run/parser").iterdir()).lower()
    readable = sum(f'"{word}\\"'.encode() in stored for word in ("zanzibar", "dux", "dex", "lex", "quokka"))
    assert (b"quokka" in stored) == contracted and readable == 5 * contracted
    assert ("spell out 5 single words" if contracted else "spells out no word") in card(tmp_path / "run").privacy[0]
    assert "CC BY-SA 4.0" in card(tmp_path / "run").licences[0]


def test_a_stored_card_opens_and_that_of_another_parser_is_not_used(tmp_path, caplog):
    shutil.copy(
        FIXTURES / "formats/v1/model-card.json", shutil.copytree(FIXTURES / "formats/v1/run/parser", tmp_path / "own")
    )
    assert "(UAS; 95% interval" in card(tmp_path / "own").accuracy[1]
    shutil.copy(RAW / "parser.safetensors", tmp_path / "own")
    assert "no model card" in card(tmp_path / "own").learned_from[-1] and "another parser" in caplog.text
    assert " languages." in card(BUILTIN).learned_from[0]


def zipped(path, folders, **others):
    with zipfile.ZipFile(path, "w") as archive:
        for inner, folder in folders.items():
            for file in folder.iterdir():
                archive.write(file, inner + file.name)
        for name, content in others.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("inner", ["", "parser/", "run/parser/", "../../"])
def test_a_zipped_model_is_the_same_model(cli, tmp_path, inner):
    folders = {inner: RAW, inner + "earlier/stage/": FIXTURES / "formats/v1/run/parser"}
    archive = zipped(tmp_path / "mine.zip", folders, **{"__MACOSX/._parser.safetensors": "x"})
    for command in ("parse", "tag"):
        given = "--input", RAW.parent / "raw.txt", "--output", "-"
        assert cli(command, "--model", archive, *given).out == cli(command, "--model", RAW, *given).out
    assert parser_file(archive).resolve().parent.name == "mine.zip" and list(tmp_path.iterdir()) == [archive]


def test_a_bad_zip_file_is_explained(tmp_path, monkeypatch):
    whole = zipped(tmp_path / "whole.zip", {"": RAW})
    (tmp_path / "short.zip").write_bytes(whole.read_bytes()[:-99])
    monkeypatch.setattr("gpuperm.base.limits.FILE_BYTES", 1000)
    for archive, message in (
        (tmp_path / "short.zip", "cut short"),
        (zipped(tmp_path / "other.zip", {}, notes="x"), "holds no parser.safetensors"),
        (zipped(tmp_path / "two.zip", {"a/": RAW, "b/": RAW}), "several models: a, b"),
        (whole, "MiB unpacked"),
    ):
        with pytest.raises(gpuperm.InputError, match=message):
            gpuperm.load(archive)
