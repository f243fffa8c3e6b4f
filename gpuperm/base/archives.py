"""A model's folder that was handed on as a zip file."""

import atexit
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PurePosixPath

from gpuperm.base import limits
from gpuperm.base.errors import InputError, listing

ZIP_SIGNATURE = b"PK\x03\x04"
# Only such files are unpacked, and only under their bare names.
_STORED_FILE = re.compile(r"[\w-]+\.(safetensors|json|md)", re.ASCII)


def is_archive(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(ZIP_SIGNATURE)) == ZIP_SIGNATURE
    except OSError:
        return False


def unpacked(archive: Path, name: str) -> Path:
    """The topmost file of this name, with the stored files beside it. They last until the process ends."""
    with _opened(archive) as packed:
        folders = [path.parent for path in _members(packed) if path.name == name]
    depth = min((len(folder.parts) for folder in folders), default=0)
    if not (topmost := [folder for folder in folders if len(folder.parts) == depth]):
        raise InputError(f"holds no {name}.", "Zip the folder named parser, in a run's folder.", file=archive)
    if len(topmost) > 1:
        raise InputError(f"holds several models: {listing(topmost)}.", "Zip one of them alone.", file=archive)
    stamp = archive.stat()
    return _unpack(archive.resolve(), topmost[0], stamp.st_mtime_ns, stamp.st_size) / name


@cache
def _unpack(archive: Path, inner: PurePosixPath, *_stamp: int) -> Path:
    scratch = tempfile.mkdtemp(prefix="gpuperm-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    # A message about one of its files then names the archive too.
    (folder := Path(scratch, archive.name)).mkdir()
    with _opened(archive) as packed:
        wanted = {path.name: member for path, member in _members(packed).items() if path.parent == inner}
        if sum(member.file_size for member in wanted.values()) > limits.FILE_BYTES:
            cause = f"holds more than {limits.FILE_BYTES // 2**20} MiB unpacked."
            raise InputError(cause, "If you trust it, unpack it, and name its folder.", file=archive)
        for name, member in wanted.items():
            with packed.open(member) as source, (folder / name).open("wb") as copy:
                shutil.copyfileobj(source, copy)
    return folder


def _members(packed: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    paths = {PurePosixPath(member.filename.replace("\\", "/")): member for member in packed.infolist()}
    return {path: member for path, member in paths.items() if _STORED_FILE.fullmatch(path.name)}


@contextmanager
def _opened(archive: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(archive) as packed:
            yield packed
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        cause = "this zip file is cut short, damaged, locked by a password or packed in an unusual way."
        raise InputError(cause, "Copy it again, or unpack it and name its folder.", file=archive) from None
