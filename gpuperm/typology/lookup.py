"""The typology of a run's source and target, from whatever the user gave."""

from collections.abc import Sequence
from functools import cache
from itertools import repeat
from pathlib import Path

from gpuperm.base.errors import InputError
from gpuperm.base.settings import Settings
from gpuperm.corpus.download import wals_folder
from gpuperm.corpus.treebank import Treebank
from gpuperm.typology.facts import Typology, measured, read_statements
from gpuperm.typology.wals import Atlas

# Table 1 of Rasooli & Collins (2017).
_SELECTING = ("subject", "object", "adposition", "genitive", "adjective", "demonstrative")


def _atlas(settings: Settings) -> Atlas:
    folder = Path(settings.wals) if settings.wals else wals_folder()
    return _read_atlas(
        folder, settings.encoding, tuple(path.stat().st_mtime_ns for path in sorted(folder.rglob("*.csv")))
    )


@cache
def _read_atlas(folder: Path, encoding: str | None, _changed: tuple[int, ...]) -> Atlas:
    return Atlas(folder, encoding=encoding)


def target_typology(settings: Settings) -> Typology | None:
    _, stated = read_statements(settings.typology, encoding=settings.encoding)
    if settings.target_language is None or (stated and settings.wals is None):
        return Typology(settings.target_language or "the target").overridden(stated) if stated else None
    try:
        return _atlas(settings).describe(settings.target_language).overridden(stated)
    except InputError as error:
        if stated and str(error).startswith("WALS has no language"):
            return Typology(settings.target_language).overridden(stated)
        raise


def source_typology(source: Treebank, language: str | None, settings: Settings) -> Typology:
    """From WALS if the language is named, and otherwise counted in the treebank."""
    stated, _ = read_statements(settings.typology, encoding=settings.encoding)
    if language is None or (settings.typology and settings.wals is None):
        return measured(source.trees, f"{source.name} (counted)").overridden(stated)
    return _atlas(settings).describe(language).overridden(stated)


def source_languages(count: int, settings: Settings) -> list[str | None]:
    named = settings.source_language
    if len(named) not in (0, 1, count):
        raise InputError(
            f"--source-language names {len(named)} languages for {count} sources.", "Name one for each, as in en,de."
        )
    return list(named) if len(named) == count else [named[0] if named else None] * count


def sharing_properties(sources: Sequence[Treebank], settings: Settings) -> list[int]:
    """The sources that share enough of six word-order properties with the target, or else those that share most."""
    target = target_typology(settings)
    assert target is not None
    shared = [
        sum(name in target.values and typology.values.get(name) == target.values[name] for name in _SELECTING)
        for typology in map(source_typology, sources, source_languages(len(sources), settings), repeat(settings))
    ]
    enough = min(settings.lexical.shared_properties, max(shared))
    return [index for index, count in enumerate(shared) if count >= enough]
