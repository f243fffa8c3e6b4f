"""A library of order models, one for each treebank of a collection."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from pathlib import Path

from gpuperm.base import ASSETS
from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log, progress
from gpuperm.base.reading import PathLike
from gpuperm.base.settings import Settings
from gpuperm.base.storage import Format
from gpuperm.corpus.reader import Reader, conll_files
from gpuperm.order.model import OrderModel, load_models
from gpuperm.order.supervised import fit_order_model
from gpuperm.typology.languages import language, language_of_treebank

LIBRARY_FORMAT = Format("library", 1)
BUILTIN = ASSETS / "library.safetensors"
_SMALLEST_WEIGHT = 0.05
_FEWEST_WORDS = 500
Library = list[OrderModel]


def load_library(name: PathLike) -> Library:
    """`builtin`, `none`, or a path."""
    return [] if name == "none" else _builtin() if name == "builtin" else load_models(name, LIBRARY_FORMAT)


@cache
def _builtin() -> Library:
    return load_models(BUILTIN, LIBRARY_FORMAT)


def excluding(library: Library, names: Collection[str]) -> Library:
    """Without the models whose language (by code or name), genus or treebank is named."""
    unwanted = {name.lower() for name in names} | {language(name).code for name in names}
    fields = ("language", "language_name", "genus", "treebank")
    return [model for model in library if not unwanted & {model.provenance[key].lower() for key in fields}]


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
