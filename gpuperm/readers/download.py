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

from gpuperm.base import VERSION, limits
from gpuperm.base.errors import InputError, first_line
from gpuperm.base.progress import log, progress
from gpuperm.base.writing import cache_folder, check_output

UD_RELEASE = "2.18"
WALS_RELEASE = "2020"
_ATTEMPTS = 4
_LONGEST_WAIT = 60
_RELEASE = r"[0-9]+(\.[0-9]+)*"


def treebank_folder(name: str, release: str | None = None) -> Path:
    """The cached folder of `English-EWT`, `ud:English-EWT` or `ud:English-EWT@2.14`."""
    treebank, _, pinned = name.removeprefix("ud:").removeprefix("UD_").partition("@")
    if not re.fullmatch(r"[A-Za-z_]+(-\w+)?", treebank, re.ASCII):
        raise InputError(f"{name!r} is not the name of a UD treebank.", "Write it as in English-EWT.")
    tag = "r" + _checked(release or pinned, UD_RELEASE)
    folder = cache_folder() / "ud" / tag / f"UD_{treebank}"
    hint = "Check the name and the release at universaldependencies.org."
    try:
        return _fetch(f"UniversalDependencies/UD_{treebank}", tag, folder, r"[^/]+\.conllu", hint)
    except InputError as error:
        # A command that worked offline goes on working when the default release moves.
        if release or pinned or not (cached := _cached_releases(folder.name)):
            raise
        message = "%s Using release %s from the cache; ud:%s@%s names it outright."
        log.warning(message, first_line(error), cached[-1], treebank, cached[-1])
        return treebank_folder(treebank, cached[-1])


def _cached_releases(name: str) -> list[str]:
    """From oldest to newest."""
    found = [path.parent.name[1:] for path in cache_folder().glob(f"ud/r*/{name}") if path.is_dir()]
    found = [release for release in found if re.fullmatch(_RELEASE, release)]
    return sorted(found, key=lambda release: [int(part) for part in release.split(".")])


def wals_folder(release: str | None = None) -> Path:
    tag = "v" + _checked(release, WALS_RELEASE)
    hint = "The releases are listed at github.com/cldf-datasets/wals."
    return _fetch("cldf-datasets/wals", tag, cache_folder() / "wals" / tag, r"cldf/(languages|values|codes)\.csv", hint)


def _checked(release: str | None, default: str) -> str:
    if not re.fullmatch(_RELEASE, number := (release or default).lstrip("rv")):
        raise InputError(f"{release!r} is not a release.", f"Write it as in {default}.")
    return number


def _host() -> str:
    host = os.environ.get("GPUPERM_MIRROR") or "https://github.com"
    if re.match(r"(?i)(https?|ftp)://[\w\[]|file:/", host):
        return host.rstrip("/")
    if not Path(host).is_dir():
        remedy = "Write it as in https://HOST/PATH or file:///PATH."
        raise InputError(f"GPUPERM_MIRROR is {host!r}, which is neither a URL nor a folder.", remedy)
    return Path(host).resolve().as_uri()


def _fetch(repository: str, tag: str, folder: Path, wanted: str, hint: str) -> Path:
    """urllib3's retries end once a reply begins, so they would not cover an archive that is cut short."""
    if folder.is_dir():
        return folder
    try:
        check_output(folder, folder=True)
    except InputError as error:
        raise InputError(first_line(error), "Set GPUPERM_CACHE to a folder that you can write to.") from None
    url = f"{_host()}/{repository}/archive/refs/tags/{tag}.tar.gz"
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
            except (OSError, EOFError, ValueError, http.client.HTTPException, tarfile.TarError, zlib.error) as error:
                reason = first_line(getattr(error, "reason", error))
                if url.lower().startswith("file:"):
                    remedy = "Put the tag's archive from GitHub there, or unset GPUPERM_MIRROR."
                    raise InputError(f"could not read {url}: {reason}.", remedy) from None
        if attempt < _ATTEMPTS:
            log.warning("the download failed (%s); trying again.", reason)
            time.sleep(wait)
    raise InputError(f"could not download {url}: {reason}.", "Check the connection, or download it by hand.")


def _download(url: str, path: Path) -> None:
    request = urllib.request.Request(url, headers={"User-Agent": f"gpuperm/{VERSION}"})
    with urllib.request.urlopen(request, timeout=30) as reply, path.open("wb") as file:
        stated = reply.headers.get("Content-Length", "")
        size = int(stated) if stated.isdecimal() else None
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
