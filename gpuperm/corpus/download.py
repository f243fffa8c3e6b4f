"""Fetching UD treebanks and WALS from their GitHub tag archives into a cache."""

import http.client
import os
import re
import shutil
import tarfile
import tempfile
import time
import urllib.error
import urllib.request
import zlib
from pathlib import Path, PurePosixPath
from typing import IO, cast

import platformdirs

from gpuperm.base import VERSION, limits
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log, progress
from gpuperm.base.writing import check_output

UD_RELEASE = "2.15"
WALS_RELEASE = "2020"
_ATTEMPTS = 4
_LONGEST_WAIT = 60


def cache_folder() -> Path:
    return Path(os.environ.get("GPUPERM_CACHE") or platformdirs.user_cache_dir("gpuperm"))


def treebank_folder(name: str, release: str | None = None) -> Path:
    """The cached folder of `English-EWT`, `ud:English-EWT` or `ud:English-EWT@2.14`."""
    treebank, _, pinned = name.removeprefix("ud:").removeprefix("UD_").partition("@")
    if not re.fullmatch(r"[A-Za-z_]+(-\w+)?", treebank, re.ASCII):
        raise InputError(f"{name!r} is not the name of a UD treebank.", "Write it as in English-EWT.")
    tag = "r" + _checked(release or pinned, UD_RELEASE)
    folder = cache_folder() / "ud" / tag / f"UD_{treebank}"
    hint = "Check the name and the release at universaldependencies.org."
    return _fetch(f"UniversalDependencies/UD_{treebank}", tag, folder, r"[^/]+\.conllu", hint)


def wals_folder(release: str | None = None) -> Path:
    tag = "v" + _checked(release, WALS_RELEASE)
    hint = "The releases are listed at github.com/cldf-datasets/wals."
    return _fetch("cldf-datasets/wals", tag, cache_folder() / "wals" / tag, r"cldf/(languages|values|codes)\.csv", hint)


def _checked(release: str | None, default: str) -> str:
    if not re.fullmatch(r"\d+(\.\d+)*", number := (release or default).lstrip("rv"), re.ASCII):
        raise InputError(f"{release!r} is not a release.", f"Write it as in {default}.")
    return number


def _fetch(repository: str, tag: str, folder: Path, wanted: str, hint: str) -> Path:
    if folder.is_dir():
        return folder
    check_output(folder, folder=True)
    host = os.environ.get("GPUPERM_MIRROR", "https://github.com").rstrip("/")
    url = f"{host}/{repository}/archive/refs/tags/{tag}.tar.gz"
    log.info("downloading %s", url)
    folder.parent.mkdir(parents=True, exist_ok=True)
    for attempt in range(1, _ATTEMPTS + 1):
        wait = 2.0 ** (attempt - 2)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".partial") as scratch:
            try:
                _download(url, Path(scratch, "archive"))
                _extract(Path(scratch, "archive"), Path(scratch, "files"), wanted, url)
                if not folder.is_dir():
                    Path(scratch, "files").rename(folder)
                return folder
            except urllib.error.HTTPError as error:
                reason, asked = f"HTTP {error.code}", error.headers.get("Retry-After", "")
                if error.code == 404:
                    raise InputError(f"{repository} has no release {tag} (HTTP 404).", hint) from None
                if error.code < 500 and error.code not in (403, 408, 429):
                    break
                wait = min(int(asked), _LONGEST_WAIT) if asked.isdecimal() else wait
            except (OSError, EOFError, http.client.HTTPException, tarfile.TarError, zlib.error) as error:
                reason = str(getattr(error, "reason", error)) or type(error).__name__
        if attempt < _ATTEMPTS:
            log.warning("the download failed (%s); trying again.", reason)
            time.sleep(wait)
    raise InputError(f"could not download {url}: {reason}.", "Check the connection, or download it by hand.")


def _download(url: str, path: Path) -> None:
    request = urllib.request.Request(url, headers={"User-Agent": f"gpuperm/{VERSION}"})
    with urllib.request.urlopen(request, timeout=30) as reply, path.open("wb") as file:
        size = reply.length
        with progress(None, "downloading", total=size, unit="B", unit_scale=True) as bar:
            while chunk := reply.read(2**16):
                bar.update(file.write(chunk))
        if size is not None and file.tell() < size:
            raise EOFError("the reply was cut short")


def _extract(archive: Path, folder: Path, wanted: str, url: str) -> None:
    """Only plain files with expected names are taken, and never under the archive's own paths."""
    folder.mkdir()
    found = False
    with tarfile.open(archive, "r:gz") as packed:
        for member in packed:
            inner = member.name.partition("/")[2]
            is_data = re.fullmatch(wanted, inner) is not None
            if member.isfile() and "\\" not in inner and (is_data or re.fullmatch(r"(LICENSE|README)(\.\w+)?", inner)):
                if member.size > limits.FILE_BYTES:
                    raise InputError(f"{inner} is larger than {limits.FILE_BYTES // 2**20} MiB.", file=url)
                with (folder / PurePosixPath(inner).name).open("wb") as copy:
                    shutil.copyfileobj(cast(IO[bytes], packed.extractfile(member)), copy)
                found |= is_data
    if not found:
        raise InputError("this release holds no data files.", "Try another release.", file=url)
