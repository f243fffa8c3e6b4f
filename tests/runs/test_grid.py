import csv
import json
import subprocess
import sys
import threading
import time

import pytest

import gpuperm
from gpuperm.base.config import PRESETS
from gpuperm.corpus.demo import demo_sentences
from gpuperm.runs.grid import cells
from gpuperm.runs.grid.config import read_grid
from gpuperm.runs.grid.summary import summarise
from tests.runs.test_transfer import in_browser

GRID = """
blend: {steps: 5}
grid:
  treebanks: [banks]
  methods: [oracle, blend]
  seeds: [0, 1]
  variants:
    "": {}
    voted: {method: pos-lm, pooled: true, mix: vote, tag_noise: 0.1, target_sentences: 20}
    mixed: {method: oracle, pooled: true, mix: weighted, augment: 0.2, mix_sentences: 200, self_train: true}
    parsable: {method: random, parsability: true, sources_per_target: 1}
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    for number, code in enumerate(("en", "de", "hi")):
        (bank := folder / "banks" / f"UD_{code}").mkdir(parents=True)
        for seed, part in enumerate(("dev", "test")):
            (bank / f"{code}-ud-{part}.conllu").write_text(
                "".join(demo_sentences(60, target=code == "hi", seed=2 * number + seed))
            )
    (folder / "grid.yaml").write_text(GRID)
    return folder / "grid.yaml"


@pytest.fixture(scope="module")
def serial(config):
    gpuperm.grid(config, config.parent / "serial", workers=1)
    return config.parent / "serial"


def test_the_table_and_the_report(serial, tmp_path):
    rows = list(csv.DictReader((serial / "results.csv").read_text().splitlines()))
    assert len(rows) == 2 * (2 * 6 + 3 * 3) and not any(row["error"] for row in rows)
    for row in rows:
        assert bool(row["parsability"]) == (row["variant"] == "parsable")
        if row["variant"] == "oracle":
            assert (float(row["uas_gain"]) > 10) == (row["same_genus"] == "False")
    assert in_browser(serial / "report.html", tmp_path).count("<svg") == 1 + 2 * 5


def test_the_library_loses_the_targets_language_and_genus(config):
    assert {cell.settings.exclude for cell in read_grid(config, None, {}) if cell.target.name == "de"} == {
        ("de", "Germanic")
    }


def test_a_failure_costs_only_its_cells_and_a_rerun_does_only_those(config, serial, tmp_path, monkeypatch, cli):
    arguments, done, transfer = ("grid", "--config", config, "--output", tmp_path, "--workers", 1), [], cells.transfer

    def counted(job, run):
        done.append(job)
        if len(done) <= 42 and job.settings.method == "blend" and "hi-ud" in job.sources[0].treebank.name:
            raise ValueError("no luck")
        return transfer(job, run)

    monkeypatch.setattr(cells, "transfer", counted)
    assert "4 of 42 cells failed" in cli(*arguments, status=1).err
    assert (tmp_path / "results.csv").read_text().count("no luck") == 4
    cli(*arguments)
    assert len(done) == 46 and (tmp_path / "results.csv").read_text() == (serial / "results.csv").read_text()


@pytest.mark.parametrize(
    ("variant", "sources", "options"),
    [
        ("blend", ["en"], {"blend": {"steps": 5}, "exclude": "hi,Indic", "self_train": False}),
        ("mixed", ["de", "en"], {"method": "oracle", "mix": "weighted", "augment": 0.2, "mix_sentences": 200}),
    ],
)
def test_a_transfer_scores_as_its_cell_does(config, serial, tmp_path, variant, sources, options):
    banks, rows = config.parent / "banks", json.loads((serial / "grid.json").read_text())["rows"]
    target, test = (banks / f"UD_hi/hi-ud-{part}.conllu" for part in ("dev", "test"))
    metrics = gpuperm.transfer(
        [banks / f"UD_{code}" for code in sources], target, tmp_path, test=test, seed=1, **options
    )
    row = [row for row in rows if (row["variant"], row["target"], row["seed"]) == (variant, "hi", 1)][-1]
    for name in ("uas", "las"):
        found = [round(metrics[stage][name], 4) for stage in ("original", "final")]
        assert found == [row[f"original_{name}"], row[name]] and found[0] != found[1]


def test_targets_are_the_unit_of_intervals_and_tests(serial):
    row = json.loads((serial / "grid.json").read_text())["rows"][0]
    rows = [
        row
        | {"source": str(source), "target": target, "variant": variant, "against": "a" * (variant == "b")}
        | {"uas_gain": gain * times, "uas": 50 + gain * times}
        for variant, times in (("a", 1), ("b", 3))
        for source in range(30)
        for target, gain in (("x", 1.0), ("y", 2.0), ("z", 3.0))
    ]
    first, second = summarise(rows)
    # Ninety independent pairs would give 1.8 to 2.2, and p < 0.001.
    assert (first["interval"], first["p"], first["against"]) == ([1, 3], 0.25, None)
    assert second["against"] == {"variant": "a", "uas_gain": 4, "interval": [2, 6], "p": 0.25}


def test_a_grid_says_what_no_cell_uses_and_takes_the_files_method(config, tmp_path, cli):
    (tmp_path / "grid.yaml").write_text(
        "method: none\nseed: 3\ngrid: {treebanks: [banks], sources: [en], targets: [hi]}"
    )
    arguments = "--config", tmp_path / "grid.yaml", "--data", config.parent, "--output", tmp_path, "--workers", 1
    said = cli(
        "grid",
        *arguments,
        "--set",
        "exclude=Indik",
        "--layout",
        "conll",
        "--set",
        "bigram.steps=3",
        "--set",
        "target_language=fr",
        "--set",
        "beam=2",
    ).err
    assert "--exclude, --layout, --target-language, bigram.steps do not apply to any cell" in said
    assert "Did you mean Indic?" in said
    assert [(row["method"], row["seed"]) for row in json.loads((tmp_path / "grid.json").read_text())["rows"]] == [
        ("none", 3)
    ]


def test_a_cluster_that_loses_a_worker_gives_the_serial_table(config, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster) as client,
    ):
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--nthreads=1",
            "--no-nanny",
        ]
        command += [
            "--host=127.0.0.1",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
            f"--local-directory={tmp_path / 'dask'}",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        done_at_kill = []

        def kill_one_midway():
            deadline = time.monotonic() + 120
            while len(done := list(tmp_path.glob("cells/*.json"))) < 5 and time.monotonic() < deadline:
                time.sleep(0.01)
            workers[0].kill()
            done_at_kill.append(len(done))

        try:
            client.wait_for_workers(2, timeout=60)
            threading.Thread(target=kill_one_midway, daemon=True).start()
            gpuperm.grid(config, tmp_path, scheduler=cluster.scheduler_address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert 5 <= done_at_kill[0] < len(list(tmp_path.glob("cells/*.json")))
    assert (tmp_path / "results.csv").read_text() == (serial / "results.csv").read_text()


def test_the_shipped_grids_are_valid_and_the_main_one_has_338_pairs(data):
    grids = {
        path.stem: read_grid(path, data, {})
        for path in PRESETS.glob("*.yaml")
        if "\ngrid:" in path.read_text(encoding="utf-8")
    }
    assert sum(cell.variant == "blend" for cell in grids["grid-ud1.2"]) == 338
