"""Verbs that need no model."""

from pathlib import Path
from typing import Any

from gpuperm.base.errors import InputError, suggest
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, settings_for, warn_unused
from gpuperm.corpus.relations import ud_version
from gpuperm.evaluation.alignment import Alignment
from gpuperm.evaluation.scores import Scores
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
    If the system has cut the text otherwise, they are F1 scores, as in the CoNLL 2018 shared task.
    `columns` has the F1 of tokens, sentences, words, tags, XPOS, features and lemmas.
    """
    reader = Reader(settings_for("evaluate", READING, config, options))
    truth = reader.treebank(gold, need_tags=False, partial=True)

    def aligned(location: Location) -> Alignment:
        parsed = reader.treebank(location, need_tags=False, partial=True)
        if {ud_version(truth.trees), ud_version(parsed.trees)} == {1, 2}:
            log.info("%s and the gold file differ in UD version; labels are compared as UD 2.", parsed.name)
        return Alignment.of(truth, parsed)

    found = (alignment := aligned(system)).attachments()
    scores = found.summary() | {"columns": alignment.scores()}
    scores |= {} if baseline is None else {"comparison": found.against(aligned(baseline).attachments())}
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
