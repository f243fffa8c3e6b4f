"""How the time to read a file grows with its length."""

import tempfile
from functools import partial
from pathlib import Path

import torch

from benchmarks.timing import seconds
from gpuperm.base.progress import only_errors
from gpuperm.readers.reader import Reader


def elan_files(data: Path, device: torch.device) -> None:
    """Two speakers, with a tier of words and one of tags each."""
    # Imported here, so that the other benchmarks run without the `test` extra.
    from tests.files.elan import elan

    with tempfile.TemporaryDirectory() as folder, only_errors():
        for name, kind in (("Words without times", "parts"), ("Words with times", "within")):
            times = []
            for sentences in (1000, 10_000):
                text = [[(f"w{(at * place) % 997}", "NOUN") for place in range(10)] for at in range(sentences)]
                (path := Path(folder, "text.eaf")).write_text(elan(text, kind), encoding="utf-8")
                times.append(seconds(partial(Reader().document, path), repeats=3, warm=sentences < 10_000))
            print(f"{name}: {times[0]:.2f} s for 10,000 words, and {times[1] / times[0]:.1f} times that for 100,000")
