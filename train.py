"""`gpuperm transfer`: the whole job, on the demo when given no source."""

import sys

from gpuperm.cli.main import run

if __name__ == "__main__":
    run(["transfer", *sys.argv[1:]])
