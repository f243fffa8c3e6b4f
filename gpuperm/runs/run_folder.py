"""The folder of a transfer run: a cache that keeps the latest result of each step under a readable name."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.storage import Format
from gpuperm.base.workspace import Workspace
from gpuperm.base.writing import check_output
from gpuperm.runs.cache import STORES, Cache

STAGES_FORMAT = Format("stages", 1)
RUN_FORMAT = Format("run", 1)
SYNTHETIC, ORDER_MODEL, PARSED_TARGET = "synthetic.conllu", "order-model.safetensors", "target.parsed.conllu"
DOUBTS = "doubts.csv"
CONFIG, METRICS, RUN, REPORT, STAGES = "config.yaml", "metrics.json", "run.json", "report.html", "stages.json"


class RunFolder(Cache):
    def __init__(
        self, path: Path, device: str, *, inputs: Sequence[PathLike | None], reread: Sequence[PathLike | None]
    ) -> None:
        """None of `inputs` may be written over, but for a run's own config and order model, the files in `reread`."""
        super().__init__(path, device)
        check_output(path, folder=True, inputs=inputs)
        written = [
            path / name for name in (SYNTHETIC, ORDER_MODEL, PARSED_TARGET, DOUBTS, CONFIG, METRICS, RUN, REPORT)
        ]
        for file in [*written, *path.glob("test/*.conllu"), *path.glob("lexical/*.*"), *path.glob("orders/*.*")]:
            check_output(file, inputs=[name for name in inputs if name not in reread])
        self.stages: dict[str, dict[str, Any]] = {}
        self._recording = Lock()
        if (path / STAGES).exists():
            with STAGES_FORMAT.open_json(path / STAGES) as content:
                self.stages = dict(content["stages"])

    def place(self, name: str, kind: str, key: str) -> tuple[Path, Workspace]:
        file = self.path / STORES[kind].place.format(name)
        return file, Workspace(file.parent, self.path / "tensorboard" / name)

    def holds(self, name: str, kind: str, key: str, file: Path) -> bool:
        if held := self.stages.get(f"{name} {kind}", {}).get("key") == key and file.exists():
            log.info("%s %s: kept from the earlier run.", name, kind)
        return held

    @contextmanager
    def making(self, name: str, kind: str, key: str) -> Iterator[None]:
        if f"{name} {kind}" in self.stages:
            self._record(f"{name} {kind}", None)
        start = time.perf_counter()
        yield
        seconds = round(time.perf_counter() - start, 1)
        self._record(f"{name} {kind}", {"key": key, "seconds": seconds, "peak_mb": _peak_megabytes()})

    def _record(self, stage: str, entry: dict[str, Any] | None) -> None:
        """Stages may be made side by side."""
        with self._recording:
            self.stages = {name: own for name, own in (self.stages | {stage: entry}).items() if own}
            STAGES_FORMAT.save_json(self.path / STAGES, {"stages": self.stages})


def _peak_megabytes() -> int | None:
    """The most memory that this process has held so far."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)
