"""Verbs that need no model."""

from pathlib import Path
from typing import Any

from gpuperm.base.errors import InputError, suggest
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, settings_for, warn_unused
from gpuperm.corpus.relations import ud_version
from gpuperm.evaluation.scores import Attachments, Scores, check_same_words
from gpuperm.readers.download import treebank_folder, wals_folder
from gpuperm.readers.reader import Location, Reader


def evaluate(
    gold: Location,
    system: Location,
    *,
    baseline: Location | None = None,
    config: PathLike | None = None,
    **options: Any,
) -> Scores:
    """UAS and LAS in percent, with intervals and breakdowns. With `baseline`, also the gain over it.

    Only words with a gold head are scored. LAS is None if either side has no relations.
    """
    reader = Reader(settings_for("evaluate", READING, config, options))
    truth = reader.treebank(gold, need_tags=False, partial=True).trees

    def attachments(location: Location) -> Attachments:
        parsed = reader.treebank(location, need_tags=False, partial=True)
        check_same_words(truth, parsed.trees, file=parsed.name)
        if {ud_version(truth), ud_version(parsed.trees)} == {1, 2}:
            log.info("%s and the gold file differ in UD version; labels are compared as UD 2.", parsed.name)
        return Attachments.of(truth, parsed.trees)

    found = attachments(system)
    scores = found.summary() | ({} if baseline is None else {"comparison": found.against(attachments(baseline))})
    reader.warn_of_idle_layout()
    return scores


def download(kind: str, name: str | None = None, *, release: str | None = None) -> Path:
    """Fetch `download("ud", "English-EWT")` or `download("wals")` into the cache, and return its folder."""
    if kind == "wals":
        warn_unused([name] if name else [], "WALS, which is one download")
        return wals_folder(release)
    if kind != "ud":
        raise InputError(f"cannot download {kind!r}.", suggest(kind, ["ud", "wals"]))
    if name is None:
        raise InputError("which treebank?", "Name it, as in: gpuperm download ud English-EWT")
    warn_unused([name[name.index("@") :]] if release and "@" in name else [], "a download with --release")
    return treebank_folder(name, release)
