"""The New Testament in several languages, as anonymous word ids with model-labelled tags and trees."""

import lzma
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpuperm.base import ASSETS
from gpuperm.base.reading import PathLike
from gpuperm.base.storage import Format, Metadata
from gpuperm.corpus.treebank import TaggedText, Trees, indices_in, offsets_of
from gpuperm.corpus.word_keys import TAGS, tags_of
from gpuperm.tagging.features import without_marks

BIBLES_FORMAT = Format("reference Bibles", 1)
BIBLES_FILE = "bibles.safetensors"
_STEM = 5


@dataclass(frozen=True, eq=False)
class ReferenceBibles:
    verses: Sequence[str]
    trees: Mapping[str, Trees]
    """By language code. Each "sentence" is a verse, which may be empty or have several roots."""


def stem_of(form: str) -> str:
    """What is aligned. It brings a word's inflections together."""
    return (without_marks(form.lower()) or form)[:_STEM]


def save_reference_bibles(bibles: ReferenceBibles, credits: Sequence[Metadata], path: PathLike) -> None:
    """A stem's id is its rank by frequency. Heads are stored as distances, which compress well."""
    arrays, relations = {}, {}
    for language, trees in bibles.trees.items():
        text, stems = trees.text, list(map(stem_of, trees.text.forms.tolist()))
        ids = indices_in(stems, [stem for stem, _ in Counter(stems).most_common()])
        distances = np.where(trees.heads > 0, trees.heads - 1 - text.positions, 0)
        columns = {"lengths": text.lengths, "words": ids * len(TAGS) + tags_of(text)}
        columns["arcs"] = distances * len(trees.relation_names) + trees.relations
        for name, values in columns.items():
            # Each distinct value gets two bytes.
            table, index = np.unique(values, return_inverse=True)
            assert len(table) <= 2**16
            packed = lzma.compress(index.astype("<u2").tobytes(), preset=9)
            arrays[f"{language}/{name}"], arrays[f"{language}/{name}/values"] = (
                np.frombuffer(packed, "u1"),
                table.astype("i4"),
            )
        relations[language] = trees.relation_names
    described = {"verses": " ".join(bibles.verses), "relations": relations, "credits": credits}
    BIBLES_FORMAT.save(path, arrays, described)


@cache
def reference_bibles() -> ReferenceBibles:
    found = {}
    with BIBLES_FORMAT.open(ASSETS / BIBLES_FILE) as (arrays, described):
        for language, names in described["relations"].items():
            lengths, words, arcs = (
                arrays[f"{key}/values"].astype(np.int64)[np.frombuffer(lzma.decompress(arrays[key].tobytes()), "<u2")]
                for key in (f"{language}/{name}" for name in ("lengths", "words", "arcs"))
            )
            (ids, tags), (distances, relations) = np.divmod(words, len(TAGS)), np.divmod(arcs, len(names))
            forms = np.arange(ids.max() + 1).astype(str).astype(object)[ids]
            text = TaggedText(tags, TAGS, offsets_of(lengths), forms, 2)
            found[language] = Trees(
                text, np.where(distances, text.positions + 1 + distances, 0), relations, tuple(names)
            )
        return ReferenceBibles(described["verses"].split(), found)
