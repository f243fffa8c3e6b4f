import subprocess
import sys

import pytest
import torch
import yaml

from gpuperm.base.config import PRESETS, load_settings
from gpuperm.base.settings import Settings
from tests.builders import INPUTS

PLAIN, TAGS = INPUTS / "plain.conllu", INPUTS / "target-tags.txt"


def test_help_needs_no_torch():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gpuperm", "transfer", "--help"], capture_output=True, text=True
    )
    assert "--parallel" in result.stdout and "gpuperm.cli" in result.stderr and "torch" not in result.stderr


@pytest.mark.parametrize("command", ["permute", "transfer"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--metod", "none"], "Did you mean --method?"),
        (["--method", "bigrams"], "Did you mean bigram?"),
        (["--set", "blend.step=3"], "Did you mean blend.steps?"),
        (["--config", "wang-eisner"], "Did you mean wang-eisner-2018?"),
        (["--copies", "0"], "copies cannot be 0"),
        (["--seed", "x"], "invalid int value"),
        (["--encoding", "rot13"], "encoding cannot be"),
        (["--method", "wals"], "needs the target's features"),
        (["--method", "pos-lm", "--save-model", "unwritten"], "no order model to save"),
        (["--source", "missing.conllu"], "missing.conllu: no such file"),
        (["--source", INPUTS / "cycle.conllu"], "--skip-invalid"),
        (["--target", INPUTS / "target-penn-tags.txt"], "--tag-map"),
        (["--library", PLAIN], "not a gpuperm library file"),
        (["--model", PLAIN], "not a gpuperm order model file"),
        (["--output", PLAIN], "is also an input"),
        (["--output", PLAIN / "below"], "cannot be written"),
        pytest.param(
            ["--device", "cuda"],
            "no CUDA device",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="has CUDA"),
        ),
    ],
    ids=lambda _: "",
)
def test_bad_usage_is_explained_and_writes_nothing(cli, tmp_path, command, arguments, message):
    result = cli(
        command, "--source", PLAIN, "--target", TAGS, "--output", tmp_path / "new" / "out", *arguments, status=2
    )
    assert message in result.err.partition("error: ")[2] and not result.out
    # A proposed tag map goes into the cache.
    assert {path.name for path in tmp_path.iterdir()} <= {"cache"}


def test_a_misspelt_command(cli):
    assert "Did you mean permute?" in cli("permut", status=2).err


def test_config_files(cli, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(
        "seed: 3  \r\ncopies: 2\r\nexclude: [no]\r\ntag-map: null\r\nblend: {steps: 7}\r\n", encoding="utf-16"
    )
    settings = load_settings(config, {"seed": 4, "blend.words": 9})
    assert (settings.seed, settings.copies, settings.exclude, settings.blend.steps, settings.blend.words) == (
        4,
        2,
        ("no",),
        7,
        9,
    )
    for content, message in (
        ("metod: none", "Did you mean method?"),
        ("seed: 1\nseed: 2", "line 2"),
        ("a: !!python/name:os.system", "not valid YAML"),
    ):
        config.write_text(content)
        assert message in cli("permute", "--source", PLAIN, "--output", "-", "--config", config, status=2).err


def test_the_default_preset_lists_every_default():
    assert yaml.safe_load((PRESETS / "default.yaml").read_text(encoding="utf-8")) == Settings().model_dump(mode="json")


@pytest.mark.parametrize("preset", sorted(path.stem for path in PRESETS.glob("*.yaml") if "grid" not in path.stem))
def test_presets_load(preset):
    assert isinstance(load_settings(preset), Settings)


def test_tagging_raw_text(cli, demo, tmp_path):
    (tmp_path / "raw").write_text("she paints the old bridge.\n")
    cli("tag", "--train", demo["source"], "--save-model", tmp_path / "tagger")
    tagged = cli("tag", "--model", tmp_path / "tagger", "--input", tmp_path / "raw", "--output", "-").out
    assert [line.split("\t")[3] for line in tagged.split("\n") if "\t" in line] == [
        "PRON",
        "VERB",
        "DET",
        "ADJ",
        "NOUN",
        "PUNCT",
    ]


@pytest.mark.parametrize(
    "command",
    [
        "permute --source - --target -",
        "transfer --trees - --target -",
        "parse --input - --text -",
        "tag --train - --input -",
    ],
)
def test_standard_input_cannot_be_read_twice(cli, tmp_path, command):
    assert "standard input is named twice" in cli(*command.split(), "--output", tmp_path / "out", status=2).err
