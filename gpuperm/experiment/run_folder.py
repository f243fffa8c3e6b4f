"""The folder of a transfer run. It remembers which stages are done, so that a broken run resumes."""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.storage import Format
from gpuperm.base.writing import check_output
from gpuperm.parsing.loading import load_parser
from gpuperm.parsing.parser import PARSER_FILE, Parser

STAGES_FORMAT = Format("stages", 1)
RUN_FORMAT = Format("run", 1)
SYNTHETIC, ORDER_MODEL, PARSED_TARGET = "synthetic.conllu", "order-model.safetensors", "target.parsed.conllu"
CONFIG, METRICS, RUN, REPORT, STAGES = "config.yaml", "metrics.json", "run.json", "report.html", "stages.json"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.stages: dict[str, dict[str, Any]] = {}

    def check(self, inputs: Sequence[PathLike | None], *, reread: Sequence[PathLike | None]) -> None:
        """A run may be repeated from its own config and order model, the files in `reread`."""
        check_output(self.path, folder=True, inputs=inputs)
        protected = [path for path in inputs if path not in reread]
        written = [self.path / name for name in (SYNTHETIC, ORDER_MODEL, PARSED_TARGET, CONFIG, METRICS, RUN, REPORT)]
        for path in [*written, *self.path.glob("test/*.conllu"), *self.path.glob("lexical/*.*")]:
            check_output(path, inputs=protected)
        if (self.path / STAGES).exists():
            with STAGES_FORMAT.open_json(self.path / STAGES) as content:
                self.stages = dict(content["stages"])

    def is_done(self, name: str, key: str, files: Sequence[Path]) -> bool:
        return self.stages.get(name, {}).get("key") == key and all(path.exists() for path in files)

    def stage(self, name: str, key: str, files: Sequence[Path], make: Callable[[], object]) -> None:
        """Call `make`, which writes `files`, unless an earlier run with the same key has."""
        if self.is_done(name, key, files):
            log.info("%s: kept from the earlier run.", name)
            return
        if self.stages.pop(name, None):
            self._save()
        start = time.perf_counter()
        make()
        self.stages[name] = {"key": key, "seconds": round(time.perf_counter() - start, 1), "peak_mb": _peak_megabytes()}
        self._save()

    def parser(self, name: str, key: str, train: Callable[[Path], Parser], *, device: str) -> Parser:
        folder = self.path / "parsers" / name
        self.stage(f"{name} parser", key, [folder / PARSER_FILE], lambda: train(folder).save(folder, {"stage": name}))
        return load_parser(folder, device=device)

    def _save(self) -> None:
        STAGES_FORMAT.save_json(self.path / STAGES, {"stages": self.stages})


def _peak_megabytes() -> int | None:
    """The most memory that this process has held so far."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)
