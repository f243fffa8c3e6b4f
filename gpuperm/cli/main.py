"""The entry point: messages, exit statuses and process-wide tuning."""

import atexit
import contextlib
import io
import logging
import os
import signal
import sys
import textwrap
from collections.abc import Sequence
from typing import NoReturn

from gpuperm.base.errors import InputError, explaining_memory
from gpuperm.cli import arguments
from gpuperm.cli.startup import prepare_process


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        tqdm.write("warning: " * (record.levelno >= logging.WARNING) + self.format(record), file=sys.stderr)


def main(argv: Sequence[str]) -> int:
    """Run one command. The status is 2 for bad input or usage, and 1 if a grid has failed cells."""
    log = logging.getLogger("gpuperm")
    handler, level, propagates = _Messages(), log.level, log.propagate
    try:
        parser = arguments.build()
        parser.check_spelling(argv)
        options = vars(parser.parse_args(argv))
        log.addHandler(handler)
        log.setLevel(logging.WARNING if options.pop("quiet", False) else logging.INFO)
        log.propagate = False
        from gpuperm.cli.commands import execute

        with explaining_memory():
            return execute(options)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python's own last flush must not fail on that again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        message = str(error)
        print("error: " + textwrap.indent(message, " " * len("error: ")).lstrip(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted; finished outputs are kept.", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagates


def run(argv: Sequence[str] | None = None) -> NoReturn:
    prepare_process()
    # As an exception, SIGTERM removes half-written files on its way out.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    statuses: list[int] = []
    atexit.register(_leave, statuses)
    statuses.append(main(sys.argv[1:] if argv is None else argv))
    sys.exit(statuses[0])


def _leave(statuses: list[int]) -> None:
    """Registered first, this runs after every other exit handler, and skips freeing each object in turn."""
    if statuses:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(statuses[0])
