"""The first run after installing: saying why it is slow, and compiling on a second core.

Run as a program, this module calls the named kernels on a toy, which leaves them in Numba's cache.
"""

import atexit
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from numba.core import event

from gpuperm.base.progress import log
from gpuperm.kernels.cpu.compile import has_cache

_PARSING = ("parse", "suggest", "serve", "transfer")


def needed_late(command: str, options: Mapping[str, Any]) -> list[str]:
    """The kernels that take longest, and that the command will reach only after others."""
    reorders = command == "permute" and "method" not in options and "target" in options
    learns = command == "transfer" and "source" in options
    return ["valid-trees"] * (command in _PARSING) + ["perceptron"] * (reorders or learns)


class FirstCompilation(event.Listener):
    def __init__(self, kernels: Sequence[str]) -> None:
        self.kernels, self.seen = kernels, False

    def on_start(self, event: event.Event) -> None:
        import torch

        if self.seen or not has_cache():
            return
        self.seen = True
        log.info("compiling for this processor, which can take a minute. Later runs start at once.")
        if self.kernels and torch.get_num_threads() > 1:
            # Numba compiles one function at a time, so a thread would not help.
            with suppress(OSError):
                silent = subprocess.DEVNULL
                command = [sys.executable, "-P", "-m", __name__, *self.kernels]
                atexit.register(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent).terminate)

    def on_end(self, event: event.Event) -> None:
        pass


def watch(command: str, options: Mapping[str, Any]) -> None:
    event.register("numba:compile", FirstCompilation(needed_late(command, options)))


def compile_kernels(kernels: Sequence[str]) -> None:
    import numpy as np

    from gpuperm.base.settings import Settings
    from gpuperm.corpus.guidelines import Guidelines
    from gpuperm.corpus.treebank import TaggedText, Trees
    from gpuperm.parsing.constrained import Alternatives, arcs_near, made_valid
    from gpuperm.parsing.parser import TrainingSet
    from gpuperm.parsing.perceptron import PerceptronParser

    text = TaggedText.of(["NOUN", "NOUN", "VERB"], [3], ["a", "b", "c"])
    two_subjects = Trees(text, np.array([3, 3, 0]), np.array([0, 0, 1]), ("nsubj", "root"))
    if "valid-trees" in kernels:
        others = Alternatives(lambda at: arcs_near(two_subjects, at), np.zeros((3, 1)), ["dep"])
        made_valid(two_subjects, Guidelines(), None, lambda _: others)
    if "perceptron" in kernels:
        PerceptronParser.train(TrainingSet(two_subjects), Settings()).predict(text)


if __name__ == "__main__":
    compile_kernels(sys.argv[1:])
