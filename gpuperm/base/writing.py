"""Outputs appear whole or not at all, and are checked before any long work."""

import csv
import gzip
import io
import json
import os
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike

_BUFFER_BYTES = 2**18


@contextmanager
def atomic_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that takes its name only once the block has finished."""
    if str(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device is written to; renaming over it would destroy it.
            with Path(path).open("wb") as stream:
                yield stream
            return
        final = Path(path).resolve()
        final.parent.mkdir(parents=True, exist_ok=True)
        partial = final.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb", buffering=_BUFFER_BYTES) as stream:
                yield stream
            partial.replace(final)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _unwritable(path, error) from None


def write_text(path: PathLike, pieces: str | Iterable[str]) -> None:
    """Stream UTF-8 text to a file, through gzip if its name ends in .gz."""
    encoded = (piece.encode() for piece in ([pieces] if isinstance(pieces, str) else pieces))
    with atomic_file(path) as stream:
        if str(path).endswith(".gz"):
            # No name or time in the header, so that equal text gives equal bytes.
            with gzip.GzipFile("", "wb", compresslevel=4, fileobj=stream, mtime=0) as packed:
                packed.writelines(encoded)
        else:
            stream.writelines(encoded)


def write_json(path: PathLike, value: object) -> None:
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def write_csv(path: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in rows for key in row}), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: _inert(value) for key, value in row.items()})
    write_text(path, text.getvalue())


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def check_output(path: PathLike, *, inputs: Iterable[PathLike | None] = (), folder: bool = False) -> None:
    """Refuse an output that cannot be written or that is one of the inputs. Creates nothing."""
    if str(path) == "-":
        if folder:
            raise InputError("this command writes a folder, not standard output.", "Name a folder.")
        return
    output = Path(path)
    try:
        if output.exists():
            if any(name and Path(name).exists() and output.samefile(name) for name in inputs):
                raise InputError("is also an input.", "Write to another path.", file=path)
            if output.is_dir() != folder:
                found, wanted = ("file", "folder") if folder else ("folder", "file")
                raise InputError(f"is a {found}.", f"Name a {wanted}.", file=path)
            if not folder and not output.is_file():
                return
        nearest = output.resolve() if folder else output.resolve().parent
        while not os.path.lexists(nearest):
            nearest = nearest.parent
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(
        f"cannot be written: {error.strerror}.", "Choose a place you can write to, with free space.", file=path
    )
