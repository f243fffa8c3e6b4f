"""Every kind of parse of the study languages, written into a folder, to compare two versions of gpuperm with `diff -r`.

It uses only the public interface, so it also runs against an earlier release:

    python -P benchmarks/outputs.py DATA FOLDER [LANGUAGE ...]
"""

import gzip
import logging
import re
import shutil
import sys
import tempfile
from pathlib import Path

import yaml

import gpuperm

_TAGGED, _TREES, _SCORED, _ENCODED = 100, 40, 150, 25
_ENCODER = "xlm-roberta-base"


def _inputs(treebank: Path, folder: Path) -> dict[str, Path]:
    texts = (gzip.decompress(path.read_bytes()).decode() for path in sorted(treebank.glob("*.conllu.gz")))
    blocks = [block + "\n\n" for text in texts for block in text.strip().split("\n\n")]
    words = (" ".join(re.findall(r"(?m)^\d+\t([^\t]+)", block)) for block in blocks)
    lines = [[*re.findall("# text = (.*)", block), own][0] + "\n" for block, own in zip(blocks, words, strict=True)]
    parts = {"tagged": blocks[:_TAGGED], "trees": blocks[:_TREES], "more": lines[_TAGGED : 3 * _TAGGED]}
    parts |= {"test": blocks[-_SCORED:], "raw": lines[-_SCORED:]}
    parts |= {"short": blocks[-_ENCODED:], "short raw": lines[-_ENCODED:], "few": blocks[:10]}
    parts["gaps"] = [
        re.sub(r"(?m)^([25]\t[^\t]+\t[^\t]+)(\t[^\t]+){5}", r"\1" + 5 * "\t_", own) for own in parts["short"]
    ]
    for name, content in parts.items():
        (folder / name).write_text("".join(content), encoding="utf-8")
    return {name: folder / name for name in parts}


def write(treebank: Path, out: Path, scratch: Path) -> None:
    files, keeping = _inputs(treebank, scratch), {"keep": True, "confidence": True, "skip_invalid": True}
    gpuperm.parse(None, files["test"], out / "tagged", text=files["tagged"], confidence=True)
    gpuperm.parse(None, files["gaps"], out / "gaps", **keeping)
    gpuperm.tag(files["raw"], out / "tags", train=files["tagged"], monolingual=files["more"])
    gpuperm.parse(None, files["short raw"], out / "encoder, raw", encoder=_ENCODER, confidence=True)
    gpuperm.parse(None, files["short"], out / "encoder, tagged", encoder=_ENCODER, confidence=True)
    runs = {
        "raw text": {"target": files["tagged"], "monolingual": files["more"]},
        "own trees": {"target": files["tagged"], "trees": files["trees"]},
        "own trees, raw text": {"target": files["more"], "trees": files["trees"]},
        "perceptron": {"target": files["more"], "trees": files["trees"], "parser": "perceptron"},
        "encoder, own trees": {"target": files["short raw"], "trees": files["few"], "encoder": _ENCODER},
    }
    for name, options in runs.items():
        gpuperm.transfer(output=(run := scratch / f"run of {name}"), **options)
        shutil.copy(run / "target.parsed.conllu", out / f"{name}, target")
        tagged, raw = ("short", "short raw") if "encoder" in options else ("test", "raw")
        gpuperm.parse(run, files[tagged], out / f"{name}, tagged", confidence=True)
        gpuperm.parse(run, files[raw], out / f"{name}, raw", confidence=True)
        gpuperm.parse(run, files["gaps"], out / f"{name}, gaps", **keeping)
        gpuperm.suggest(files[raw], out / f"{name}, next", model=run, count=5)
        in_memory = gpuperm.load(run)(files["short raw"].read_text(encoding="utf-8"))
        (out / f"{name}, in memory").write_text("".join(own.serialize() for own in in_memory), encoding="utf-8")


if __name__ == "__main__":
    logging.getLogger("gpuperm").setLevel(logging.ERROR)
    data, folder, *names = sys.argv[1:]
    preset = yaml.safe_load((Path(__file__).parents[1] / "configs/grid-universal.yaml").read_text(encoding="utf-8"))
    for name in (name for name in preset["grid"]["targets"] if not names or name.partition("-")[0] in names):
        with tempfile.TemporaryDirectory() as scratch:
            write(Path(data, "ud2", f"UD_{name}"), Path(folder, name), Path(scratch))
        print(name, flush=True)
