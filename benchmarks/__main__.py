import argparse
import os
from pathlib import Path

import torch

from benchmarks import checks, inference, parsers, whole_process
from gpuperm.base.devices import choose_device

SPEED = {
    "step": inference.tuning_step,
    "backends": inference.backends,
    "roofline": inference.roofline,
    "approximation": inference.approximation,
    "permute": whole_process.against_conllu,
    "scaling": whole_process.scaling,
    "profile": whole_process.profile,
    "parsers": parsers.speed,
}
BENCHMARKS = SPEED | {"udpipe": parsers.against_udpipe, "validity": checks.validity}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Each ratio comes from one run, side by side."
    )
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)} (default: all but the last two)")
    parser.add_argument("--data", type=Path, default=os.environ.get("GPUPERM_DATA"), help="default: $GPUPERM_DATA")
    parser.add_argument("--device", default="auto")
    options = parser.parse_args()
    if options.data is None or set(options.names) - BENCHMARKS.keys():
        parser.error("name benchmarks from --help, and the data folder (see docs/results.md)")
    device = choose_device(options.device)
    print(f"torch {torch.__version__}, {device}, {torch.get_num_threads()} threads")
    for name in options.names or SPEED:
        print(f"\n## {name}", flush=True)
        BENCHMARKS[name](options.data, device)
