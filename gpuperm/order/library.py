"""A library of order models, one for each treebank of a collection."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from pathlib import Path

from gpuperm.base import ASSETS
from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError, suggest
from gpuperm.base.progress import log, progress
from gpuperm.base.reading import PathLike
from gpuperm.base.settings import Settings
from gpuperm.base.storage import Format, Metadata
from gpuperm.corpus.reader import Reader, conll_files
from gpuperm.order.model import OrderModel, load_models
from gpuperm.order.supervised import fit_order_model
from gpuperm.typology.languages import language, language_of_treebank

LIBRARY_FORMAT = Format("library", 1)
BUILTIN = ASSETS / "library.safetensors"
NON_COMMERCIAL = "non-commercial"
BUILDING = {
    "exclude",
    "device",
    *(f"order.{key}" for key in ("constraints", "keep_relations", "l2", "exact_tuning", "memory_mb")),
}
_SMALLEST_WEIGHT = 0.05
_FEWEST_WORDS = 500
Library = list[OrderModel]


def load_library(name: PathLike) -> Library:
    """`builtin`, `none`, or a path."""
    return [] if name == "none" else _builtin() if name == "builtin" else load_models(name, LIBRARY_FORMAT)


@cache
def _builtin() -> Library:
    return load_models(BUILTIN, LIBRARY_FORMAT)


def _names(provenance: Metadata) -> set[str]:
    """All that `--exclude` may call a model."""
    folder = provenance["treebank"].rpartition("/")[2]
    names = {*(provenance[key] for key in ("language", "language_name", "genus", "treebank")), folder}
    return names - {""} | {folder.removeprefix("UD_")} | ({NON_COMMERCIAL} if provenance["non_commercial"] else set())


def excluding(library: Library, names: Collection[str]) -> Library:
    known = [{name.lower() for name in _names(model.provenance)} for model in library]
    unwanted = set[str]()
    for name in names:
        spellings = {name.lower(), language(name).code}
        if name.lower() != NON_COMMERCIAL and not any(spellings & own for own in known):
            hint = suggest(name, {other for model in library for other in _names(model.provenance)})
            hint = hint if hint.startswith("Did") else "gpuperm library list shows what it holds."
            log.warning("--exclude %s matches nothing in the library. %s", name, hint)
        unwanted |= spellings
    return [model for model, own in zip(library, known, strict=True) if not own & unwanted]


def chosen_library(settings: Settings) -> Library:
    library = load_library(settings.library)
    return library and excluding(library, settings.exclude)


def find_treebanks(folder: Path) -> dict[str, list[Path]]:
    """Each folder of CoNLL-U files below `folder` is a treebank, and so is each file directly in it."""
    if not folder.is_dir():
        raise InputError("no such folder.", "Name a folder of treebanks.", file=folder)
    found: dict[str, list[Path]] = {}
    for path in conll_files(folder):
        found.setdefault(re.split(r"-ud-|\.conll", path.name)[0], []).append(path)
    for inner in sorted(path for path in folder.rglob("*") if path.is_dir()):
        # UD repositories keep working copies of their data in subfolders.
        nested = inner.parent != folder and conll_files(inner.parent)
        if (files := conll_files(inner)) and not nested:
            found[inner.relative_to(folder).as_posix()] = files
    return found


def build_library(treebanks: dict[str, list[Path]], settings: Settings) -> Library:
    reader, device = Reader(settings), choose_device(settings.device)
    order = settings.order.model_copy(update={"features": "full", "fit_words": None, "fit_iterations": 60})
    library = []
    for name, files in progress(treebanks.items(), "fitting order models", unit=" treebanks"):
        trees = reader.treebank(files, allow_empty=True).trees
        if trees.text.words < _FEWEST_WORDS:
            log.warning("left out %s: %d words say too little about its order.", name, trees.text.words)
            continue
        spoken = language_of_treebank(name, files[0])
        licence, folder = _licence(files[0].parent), files[0].parent.name
        provenance = {
            "treebank": name,
            "language": spoken.code,
            "language_name": spoken.name,
            "genus": spoken.genus,
            "words": trees.text.words,
            "licence": licence,
            "non_commercial": "-NC" in licence,
            "credit": f"the contributors of github.com/UniversalDependencies/{folder}"
            if folder.startswith("UD_")
            else "",
        }
        library.append(replace(fit_order_model(trees, order, device).pruned(_SMALLEST_WEIGHT), provenance=provenance))
    reader.warn_of_idle_layout()
    return library


def _licence(folder: Path) -> str:
    """The first licence that the folder's licence file names."""
    text = " ".join(" ".join(path.read_text(errors="replace").split()) for path in sorted(folder.glob("LICEN[SC]E*")))
    found = re.search(
        r"(?P<gpl>GNU GENERAL PUBLIC)|"
        r"(?:\bBY|Attribution)(?P<terms>(?:- ?(?:NC|NonCommercial|SA|ShareAlike))*)[ /](?P<version>\d\.\d)",
        text,
        re.IGNORECASE,
    )
    if found is None:
        return "unknown"
    if found["gpl"]:
        return "GNU GPL"
    terms = found["terms"].upper()
    return "CC BY" + "-NC" * ("NC" in terms) + "-SA" * ("S" in terms) + " " + found["version"]
