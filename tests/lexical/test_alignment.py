import random
import subprocess
from pathlib import Path

import pytest

from gpuperm.lexical.alignment import align


@pytest.mark.eflomal
def test_the_aligner_gets_closed_files_as_windows_demands(monkeypatch):
    process, start, held = pytest.importorskip("psutil").Process(), subprocess.Popen, []

    def watched(command, **options):
        held.append({Path(file.path) for file in process.open_files()} & {Path(word).resolve() for word in command})
        return start(command, **options)

    monkeypatch.setattr(subprocess, "Popen", watched)
    source = [random.Random(seed).sample(["a", "b", "c d", "e", "f", "g"], 3) for seed in range(200)]
    links = align(source, [[f"{word}x" for word in words[::-1]] for words in source], effort=0.5)
    assert held == [set()]
    assert links.count([(0, 2), (1, 1), (2, 0)]) > 150
