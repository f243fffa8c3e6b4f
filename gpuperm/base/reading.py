"""The one place where a user's bytes become text: gzip, spreadsheets, encodings, line ends and size limits."""

import codecs
import gzip
import hashlib
import io
import sys
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO, cast

from gpuperm.base import limits, office
from gpuperm.base.errors import InputError

PathLike = str | Path
_CHUNK, _GZIP = 2**18, b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def display_name(path: PathLike) -> str:
    return "standard input" if str(path) == "-" else str(path)


def check_one_pipe(paths: Iterable[PathLike | None]) -> None:
    if [str(path) for path in paths].count("-") > 1:
        raise InputError("standard input is named twice.", "Give a file for one of them.")


def read_text(path: PathLike, *, encoding: str | None = None) -> str:
    """A whole file, with "\\n" line ends. `encoding` applies only if the file is not Unicode."""
    return _whole_text(_chunks(path), path, encoding, limits.FILE_BYTES)


def text_of_bytes(content: bytes, name: str, *, encoding: str | None, most_bytes: int) -> str:
    """As `read_text`, for an upload. `name` is only what messages call it."""
    return _whole_text(_chunks(name, content), name, encoding, most_bytes)


def is_packed(content: bytes) -> bool:
    """Whether its size says little of how long it takes to read."""
    return content.startswith((_GZIP, *office.SIGNATURES))


def _whole_text(stream: Iterable[bytes], path: PathLike, encoding: str | None, most_bytes: int) -> str:
    chunks = list(_within_limit(stream, path, most_bytes))
    try:
        return "".join(_decode(iter(chunks), path, None, most_bytes))
    except _NotUnicodeError:
        if encoding is None:
            raise
    return "".join(_decode(iter(chunks), path, encoding, most_bytes))


def _within_limit(chunks: Iterable[bytes], path: PathLike, most_bytes: int) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        check_size(size := size + len(chunk), path, most_bytes)
        yield chunk


def composed(text: str) -> str:
    """In Unicode's form NFC, which CoNLL-U requires, and in which a letter has one spelling."""
    return unicodedata.normalize("NFC", text)


def check_size(size: int, path: PathLike, most_bytes: int | None = None) -> None:
    """For whatever is held in memory at once."""
    if size > (most_bytes := most_bytes or limits.FILE_BYTES):
        raise InputError(
            f"holds more than {most_bytes // 2**20} MiB unpacked.",
            "Split it into several files in one folder.",
            file=display_name(path),
        )


def stream_text(path: PathLike, *, encoding: str | None = None) -> Iterator[str]:
    """The text of a file of any size, in stretches that may end anywhere."""
    if encoding is not None and (str(path) == "-" or not Path(path).is_file()):
        # Telling the encoding takes a pass of its own, and a pipe can be read only once.
        return iter([read_text(path, encoding=encoding)])
    return _decode(_chunks(path), path, None if encoding is None or _is_unicode(path) else encoding)


def stream_lines(path: PathLike, *, encoding: str | None = None) -> Iterator[str]:
    """The lines of a file of any size, without their ends."""
    rest = ""
    for text in stream_text(path, encoding=encoding):
        *lines, rest = (rest + text).split("\n")
        yield from lines
    if rest:
        yield rest


def content_hash(*paths: PathLike) -> str:
    digest = hashlib.sha256()
    for path in paths:
        for chunk in _chunks(path):
            digest.update(chunk)
        digest.update(b"\0")
    return digest.hexdigest()


class _NotUnicodeError(InputError):
    pass


def _is_unicode(path: PathLike) -> bool:
    try:
        for _ in _decode(_chunks(path), path, None):
            pass
    except _NotUnicodeError:
        return False
    return True


def _chunks(path: PathLike, content: bytes | None = None) -> Iterator[bytes]:
    name = display_name(path)
    try:
        with ExitStack() as stack:
            stream: IO[bytes]
            if content is not None:
                stream = io.BufferedReader(cast(io.RawIOBase, io.BytesIO(content)))
            elif str(path) == "-":
                stream = io.BufferedReader(cast(io.RawIOBase, sys.stdin.buffer))
                stack.callback(stream.detach)
            else:
                stream = stack.enter_context(Path(path).open("rb"))
            if cast(io.BufferedReader, stream).peek(2)[:2] == _GZIP:
                stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
            unbroken = 0
            while chunk := stream.read(_CHUNK):
                unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
                if unbroken > 4 * limits.LINE_CHARACTERS:
                    raise _long_line(name, None)
                yield chunk
    except FileNotFoundError:
        raise InputError("no such file.", "Check the path.", file=name) from None
    except IsADirectoryError:
        raise InputError("is a folder.", "Name a file.", file=name) from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data is cut short or damaged.", "Copy it again.", file=name) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", file=name) from None


def _long_line(name: str, line: int | None) -> InputError:
    return InputError(
        f"a line is longer than {limits.LINE_CHARACTERS:,} characters.",
        "Check that this is a text file with line breaks.",
        file=name,
        line=line,
    )


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark still shows itself: ASCII characters leave a zero in every second byte.
    even, odd = start[0:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) > max(1, 10 * min(even, odd), min(len(start), 4096) // 40):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(
    chunks: Iterator[bytes], path: PathLike, legacy: str | None, most_bytes: int | None = None
) -> Iterator[str]:
    name = display_name(path)
    chunk = next(chunks, b"")
    if chunk.startswith(office.SIGNATURES):
        most_bytes = most_bytes or limits.FILE_BYTES
        content = b"".join(_within_limit(chain([chunk], chunks), path, most_bytes))
        table = office.spreadsheet_text(content, name, most_bytes).encode()
        chunks, legacy = (table[at : at + _CHUNK] for at in range(0, len(table), _CHUNK)), None
        chunk = next(chunks, b"")
    encoding = _marked_encoding(chunk) or legacy or "utf-8"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    line, open_length = 1, 0
    while True:
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            raise _NotUnicodeError(
                f"the bytes here are not {encoding.upper()} text.",
                "Save the file as UTF-8, or name its code page, as in --encoding cp1252.",
                file=name,
                line=line + chunk[: getattr(error, "start", 0)].count(b"\n"),
            ) from None
        if "\0" in text:
            at = line + text[: text.index("\0")].count("\n")
            raise InputError("holds a zero byte, so it is not text.", "Name a text file.", file=name, line=at)
        first_end = text.find("\n")
        if open_length + (len(text) if first_end < 0 else first_end) > limits.LINE_CHARACTERS:
            raise _long_line(name, line)
        if open_length == 0:
            text = text.removeprefix("\ufeff")
        open_length = open_length + len(text) if first_end < 0 else len(text) - text.rfind("\n") - 1
        line += text.count("\n")
        # Files joined with `cat` keep their marks at the start of a line.
        yield text.replace("\n\ufeff", "\n")
        if not chunk:
            return
        chunk = next(chunks, b"")
