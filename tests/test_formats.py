"""What a release stored has to open in every later one."""

import json
import shutil

import pytest
from gpuperm.runs.grid.steps import load_drawn

import gpuperm
from gpuperm.base.storage import Format
from gpuperm.corpus.reader import Reader
from gpuperm.corpus.relations import precedence_rates
from gpuperm.parsing.neural import CHECKPOINT_FORMAT
from gpuperm.runs.grid.running import RESULT_FORMAT
from tests.builders import FIXTURES

V1 = FIXTURES / "formats" / "v1"


@pytest.mark.parametrize("name", ["run", "neural", "lexical", "committee"])
def test_parsers_give_the_parses_they_gave(name, tmp_path):
    gpuperm.parse(V1 / name, V1 / f"{name}.expected.conllu", tmp_path / "parsed")
    assert (tmp_path / "parsed").read_text() == (V1 / f"{name}.expected.conllu").read_text()


def test_order_models_and_libraries_still_mean_their_order(demo, tmp_path):
    without_biases = {"target": demo["target"], "library": V1 / "library.safetensors", "blend": {"bias_l2": 1e3}}
    for options in ({"model": V1 / "run/order-model.safetensors"}, without_biases):
        gpuperm.permute(demo["source"], output=tmp_path / "out", **options)
        assert precedence_rates(Reader().treebank(tmp_path / "out").trees)["case"][1] < 0.2


def test_a_tagger_gives_the_tags_it_gave(tmp_path):
    gpuperm.tag(V1 / "tagger.expected.conllu", tmp_path / "tagged", model=V1 / "tagger.safetensors")
    assert (tmp_path / "tagged").read_text() == (V1 / "tagger.expected.conllu").read_text()


def test_run_and_grid_folders_open(demo, tmp_path):
    for name in ("run", "grid"):
        assert "<svg" in gpuperm.report(shutil.copytree(V1 / name, tmp_path / name)).read_text(encoding="utf-8")
    assert gpuperm.transfer(
        demo["source"], demo["target"], tmp_path / "run", test=demo["test"], config=tmp_path / "run/config.yaml"
    )
    assert load_drawn(next(V1.glob("grid/orders/*"))).positions.shape[0] == 1
    with (
        RESULT_FORMAT.open_json(next(V1.glob("grid/cells/*"))) as cell,
        CHECKPOINT_FORMAT.open(V1 / "neural/checkpoint.safetensors") as (arrays, _),
    ):
        assert cell["scores"]["uas"] > 0 and "best.distance" in arrays


def test_truncated_foreign_and_newer_files_are_explained(tmp_path, demo):
    whole, path = (V1 / "run/parser/parser.safetensors").read_bytes(), tmp_path / "file"

    def refused(message):
        with pytest.raises(gpuperm.InputError, match=message):
            gpuperm.parse(path, demo["test"], tmp_path / "out")

    for content in (whole[:-5], whole[:20], b"", whole[:-1] + bytes([whole[-1] ^ 1]), json.dumps({}).encode()):
        path.write_bytes(content)
        refused("cut short, damaged, or not a gpuperm parser")
    shutil.copy(V1 / "library.safetensors", path)
    refused("is a gpuperm library file")
    Format("parser", 99).save(path, {}, {})
    refused("Upgrade gpuperm")
