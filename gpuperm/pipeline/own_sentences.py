"""The parsed target with the user's own sentences in it, whole, in place of those that are spelt the same."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from gpuperm.annotation.pipeline import Pipeline
from gpuperm.base.progress import log
from gpuperm.corpus.blocks import FORM, HEAD, LEMMA, MISC, UPOS, column_of, surface_forms, with_columns, word_rows
from gpuperm.corpus.given import obstacles, trees_in
from gpuperm.corpus.identity import keys_by_spelling, spelling
from gpuperm.corpus.sentence_ids import sentence_id, with_unique_ids
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import Document, Treebank, Trees, part_of, sentences_of
from gpuperm.corpus.wording import counted
from gpuperm.writers.attaching import attached
from gpuperm.writers.writer import with_tags_written


class Place(NamedTuple):
    """A sentence of the target, and the user's sentence that stands there."""

    target: int
    own: int
    repeated: bool = False
    """Whether the user's sentence has another place, so that this one only borrows its analysis."""


def places_of(target: Document, own: Document) -> list[Place]:
    """Each of the user's sentences gets a place to itself while they last. Further readings share the last one."""
    found: defaultdict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    first: dict[object, int] = {}
    # A sentence is known by its tokens or by its words, since the words of a multiword token need not spell it.
    for side, document in enumerate((target, own)):
        for at, keys in enumerate(_spellings(document)):
            known = next((first[key] for key in keys if key in first), -1 if side else at)
            first |= {} if side else dict.fromkeys(keys, known)
            found[known][side].append(at)
    places: list[Place] = []
    for theirs, ours in (sides for sides in found.values() if all(sides)):
        paired = _paired(target, theirs, own, ours)
        last, seen = max(paired), {own.blocks[at] for at in paired.values()}
        places += [Place(*pair) for pair in paired.items()]
        further = {own.blocks[at]: at for at in ours if own.blocks[at] not in seen}
        places += [Place(last, at) for at in further.values()]
        places += [Place(at, ours[0], repeated=True) for at in theirs if at not in paired]
    if outside := sum(len(ours) for theirs, ours in found.values() if not theirs):
        log.info("%s lacks %s of %s.", target.name, counted(outside, "sentence"), own.name)
    return sorted(places)


def _spellings(document: Document) -> list[tuple[object, ...]]:
    if not document.text.has_forms:
        return [(key,) for key in keys_by_spelling(document.text).tolist()]
    pairs = zip(document.blocks, sentences_of(document.text), strict=True)
    return [(spelling(surface_forms(block)), spelling(words)) for block, words in pairs]


def _paired(target: Document, theirs: list[int], own: Document, ours: list[int]) -> dict[int, int]:
    """By their ids where those agree, then by their very words, and then in order."""
    paired: dict[int, int] = {}
    for mark in (sentence_id, lambda block: tuple(column_of([block], FORM)), lambda _: True):
        waiting, taken = defaultdict[object, list[int]](list), set(paired.values())
        for at in (at for at in reversed(ours) if at not in taken):
            waiting[mark(own.blocks[at])].append(at)
        for at in (at for at in theirs if at not in paired):
            if (key := mark(target.blocks[at])) and waiting[key]:
                paired[at] = waiting[key].pop()
    return paired


def with_own_sentences(
    parsed: Treebank, rest: Sequence[int], target: Document, own: Document, places: Sequence[Place], pipeline: Pipeline
) -> tuple[Treebank, Bool[np.ndarray, " words"]]:
    """`parsed` has the sentences `rest` of the target. Also returns the words whose heads are the user's."""
    mine = part_of(own, np.array([place.own for place in places]))
    pairs = zip(places, mine.blocks, strict=True)
    blocks = [(_borrowing if at.repeated else _tagged_as)(target.blocks[at.target], block) for at, block in pairs]
    completed, given = completed_sentences(replace(mine, blocks=blocks), pipeline)
    # Where an id is taken, it is the user's sentence that keeps it.
    first = np.argsort([place.repeated for place in places], kind="stable")
    trees = Trees.join([completed.trees.select(first), parsed.trees])
    whole = Treebank(target.name, trees.text, [*(completed.blocks[at] for at in first), *parsed.blocks], trees)
    order = np.argsort([*(places[at].target for at in first), *rest], kind="stable")
    given = np.append(given[completed.text.words_of(first)], np.zeros(parsed.text.words, bool))
    return part_of(with_unique_ids(whole, adding=False), order), given[whole.text.words_of(order)]


def _have_same_words(*blocks: str) -> bool:
    first, second = ([line.lower().split("\t")[:LEMMA] for line in own.split("\n") if line[0] != "#"] for own in blocks)
    return first == second


def _tagged_as(block: str, analysed: str) -> str:
    """The target's tags stand where the user's sentence has none."""
    if not _have_same_words(block, analysed):
        return analysed
    pairs = zip(column_of([block], UPOS), column_of([analysed], UPOS), strict=True)
    return with_columns(analysed, {UPOS: [theirs if ours == UNTAGGED else ours for theirs, ours in pairs]})


def _borrowing(block: str, analysed: str) -> str:
    """A repeat keeps its own comments and, if it has the same words, its spelling and MISC."""
    if _have_same_words(block, analysed):
        rows = word_rows(_tagged_as(block, analysed))
        return with_columns(block, {column: [row[column] for row in rows] for column in range(LEMMA, MISC)})

    def is_borrowed(line: str) -> bool:
        return line[0] != "#" or line[1:].partition("=")[0].strip() == "text"

    kept = [line for line in block.split("\n") if not is_borrowed(line)]
    return "\n".join([*kept, *filter(is_borrowed, analysed.split("\n"))])


def completed_sentences(document: Document, pipeline: Pipeline) -> tuple[Treebank, Bool[np.ndarray, " words"]]:
    """The parser fills the gaps. A sentence that no single tree can hold is left as it is."""
    assert pipeline.parser
    document = with_tags_written(document, pipeline.preprocessor.analyser.filled(document.text, trees_in(document)))
    given, blocks = trees_in(document), list(document.blocks)
    is_open = np.isin(np.arange(len(given)), given.text.sentence_of[~given.attached | given.related("_")])
    is_open |= np.array(["_" in column_of([block], HEAD) for block in blocks])
    is_open[list(obstacles(given))] = False
    parts, chosen = [given.select(np.flatnonzero(~is_open))], np.flatnonzero(is_open)
    if len(chosen):
        parts.append(pipeline.parser.parse((begun := given.select(chosen)).text, begun))
        for at, (block, _) in zip(chosen, attached(part_of(document, chosen), parts[1], keep=True), strict=True):
            blocks[at] = block
    trees = Trees.join(parts).select(np.argsort(np.argsort(is_open, kind="stable")))
    return Treebank(document.name, trees.text, blocks, trees), given.attached
