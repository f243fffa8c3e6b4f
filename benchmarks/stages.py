"""Run a gpuperm command, and print the seconds of each stage. A timer samples the stack, which slows nothing down."""

import signal
import sys
import time
import traceback
from collections import Counter
from types import FrameType

from gpuperm.cli.main import main
from gpuperm.cli.startup import prepare_process

# The first that is on the stack counts.
_STAGES = {
    "imports": "<frozen importlib",
    "loading kernels": "numba/core/dispatcher.py",
    "reading": "readers/reader.py",
    "parsing the target": "methods/parsed.py:_parse",
    "the trial": "methods/parsed.py:trial_gain",
    "sampling": "order/sampling.py",
    "writing": "base/writing.py",
    "tuning": "order/tuning.py",
}


def seconds_by_stage(arguments: list[str]) -> dict[str, float]:
    spent, last = Counter[str](), time.perf_counter()

    def sample(_: int, top: FrameType | None) -> None:
        nonlocal last
        before, last = last, time.perf_counter()
        stack = " ".join(f"{frame.f_code.co_filename}:{frame.f_code.co_name}" for frame, _ in traceback.walk_stack(top))
        spent[next((stage for stage, place in _STAGES.items() if place in stack), "the rest")] += last - before

    prepare_process()
    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    status = main(arguments)
    signal.setitimer(signal.ITIMER_REAL, 0)
    if status:
        sys.exit(status)
    return dict(spent.most_common())


if __name__ == "__main__":
    stages = seconds_by_stage(sys.argv[1:])
    total = sum(stages.values())
    print("; ".join(f"{stage} {seconds:.2f} s ({seconds / total:.0%})" for stage, seconds in stages.items()))
