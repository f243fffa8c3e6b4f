"""Matching a user's Bible with the reference Bibles, and projecting their tags and arcs onto it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from jaxtyping import Float, Int

from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log, only_errors, progress
from gpuperm.corpus.relations import without_subtypes
from gpuperm.corpus.treebank import TaggedText, intern, sentences_of, untagged
from gpuperm.corpus.word_keys import TAGS
from gpuperm.corpus.wording import counted
from gpuperm.lexical import projection
from gpuperm.lexical.aligner import aligned
from gpuperm.lexical.reference_bibles import reference_bibles, stem_of
from gpuperm.readers.pairing import paired
from gpuperm.readers.raw_text import Segments
from gpuperm.tagging.resources.bible import ProjectedBible, mean_by_word, unshared_marks
from gpuperm.tagging.tokenising.tokeniser import Tokeniser

_FEWEST_VERSES, _FEW_VERSES, _LONGEST_VERSE = 20, 400, 150
_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3])
# Of a verse's log length around that of its translations. One odd verse must not outweigh a few usual ones.
_SPREAD, _MOST_COST, _SHIFTED_COST, _SWITCH_COST = 0.2, 4.0, 0.2, 12.0
_LEAST_CORRELATION = 0.4
_EFFORT = 0.3


@dataclass(frozen=True, eq=False)
class Verses:
    """Those of a user's Bible that the reference Bibles have too."""

    name: str
    lines: Sequence[str]
    places: Sequence[Sequence[int]]
    """The reference verses that each line translates."""


def matched(bible: Segments) -> Verses:
    if not bible.ids:
        remedy = "Write each verse as in MRK 1:1<TAB>text, or give USFM files. Keep an eBible file beside its vref.txt."
        raise InputError("has no verse numbers.", remedy, file=bible.name)
    reference = reference_bibles()
    lengths = np.median([trees.text.lengths for trees in reference.trees.values()], 0)
    # A line is its verse's place, so that joined verses come back as a list of places.
    ours = Segments("the New Testament", [f"{at}" for at in range(len(lengths))], list(reference.verses))
    with only_errors():
        parallel = paired(ours, replace(bible, words=None))
    lines = [parallel.target.lines[at] for _, at in parallel.pairs]
    places = [list(map(int, parallel.source.lines[at].split())) for at, _ in parallel.pairs]
    if len(lines) < _FEWEST_VERSES:
        cause = f"has only {counted(len(lines), 'verse')} of the New Testament, too few to align."
        raise InputError(cause, "Give at least one gospel.", file=bible.name)
    own = np.array(list(map(len, lines)))
    shifts = likeliest_shifts(own, places, lengths)
    runs = [(shift, [places[at][0] for at in run]) for shift, run in groupby(range(len(lines)), shifts.__getitem__)]
    if moved := [f"{reference.verses[run[0]]} to {reference.verses[run[-1]]}" for shift, run in runs if shift]:
        message = "%s: by their lengths, the numbering of %s is shifted (%s). They are matched with their neighbours."
        log.warning(message, bible.name, counted(int((shifts != 0).sum()), "verse"), listing(moved, most=3))
    places = [np.clip(np.add(own, by), 0, len(lengths) - 1).tolist() for own, by in zip(places, shifts, strict=True)]
    if own.std() and not np.corrcoef(own, [lengths[at].sum() for at in places])[0, 1] >= _LEAST_CORRELATION:
        cause = "its verses do not match the New Testament's: long ones do not face long ones."
        raise InputError(cause, "Check the names of the books and the numbers of the verses.", file=bible.name)
    books = dict.fromkeys(reference.verses[at[0]].partition(".")[0] for at in places)
    log.info(
        "%s: %s of its %s match the New Testament, in %s.", bible.name, f"{len(lines):,}",
        counted(sum(map(bool, bible.lines)), "verse"), listing(books) if len(books) < 5 else f"{len(books)} books",
    )  # fmt: skip
    if len(lines) < _FEW_VERSES:
        log.warning("%s: so few verses align badly. A whole gospel would give far better tags.", bible.name)
    return Verses(bible.name, lines, places)


def likeliest_shifts(
    lengths: Int[np.ndarray, " lines"], places: Sequence[Sequence[int]], usual: Float[np.ndarray, " verses"]
) -> Int[np.ndarray, " lines"]:
    """By how many verses each line's number is off. Viterbi's algorithm weighs the lengths against few changes."""
    firsts, counts = np.array([(own[0], len(own)) for own in places]).T
    totals, starts = np.append(0, np.cumsum(usual)), firsts[:, None] + _SHIFTS
    faced = totals[(starts + counts[:, None]).clip(0, len(usual))] - totals[starts.clip(0, len(usual))]
    ratios = np.log(lengths[:, None] / (faced + 1))
    costs = np.minimum(((ratios - np.median(ratios[:, 0])) / _SPREAD) ** 2 / 2, _MOST_COST) + _SHIFTED_COST * (
        _SHIFTS != 0
    )
    best, stays, came = _SWITCH_COST * (_SHIFTS != 0), np.arange(len(_SHIFTS)), []
    for own in costs:
        came.append(np.where(best <= best.min() + _SWITCH_COST, stays, best.argmin()))
        best = np.minimum(best, best.min() + _SWITCH_COST) + own
    path = [int(best.argmin())]
    for back in came[:0:-1]:
        path.append(back[path[-1]])
    return _SHIFTS[path[::-1]]


def projected_bible(
    verses: Verses, tokeniser: Tokeniser, text: TaggedText | None, *, seed: int, without: str = ""
) -> ProjectedBible:
    """`text` is the user's own, whose spelling may differ. The reference language `without` takes no part."""
    pairs = zip(tokeniser.words(verses.lines), verses.places, strict=True)
    usable = [(words, places) for words, places in pairs if 0 < len(words) <= _LONGEST_VERSE]
    if not usable:
        cause = f"every verse has over {_LONGEST_VERSE} words."
        raise InputError(cause, "Give each verse its own number.", file=verses.name)
    target = untagged(words for words, _ in usable)
    kinds, forms = intern(target.forms.tolist())
    stems = sentences_of(replace(target, forms=np.array(list(map(stem_of, forms)), object)[kinds]))
    sources = []
    for trees in progress([own for name, own in reference_bibles().trees.items() if name != without], "aligning"):
        bounds = trees.text.offsets[np.array([(places[0], places[-1] + 1) for _, places in usable])]
        shared = np.flatnonzero((bounds[:, 1] > bounds[:, 0]) & (bounds[:, 1] - bounds[:, 0] <= _LONGEST_VERSE))
        ours = [trees.text.forms[start:end].tolist() for start, end in bounds[shared]]
        links = aligned(ours, [stems[at] for at in shared], _EFFORT, quiet=True) if len(shared) else []
        sources.append(projection.AlignedSource.of(trees, bounds[shared, 0], target.offsets[shared], links))
    votes = projection.tag_votes(sources, target.words)
    target = target.with_tags((votes + mean_by_word(votes, target)).argmax(1), TAGS)
    trees = without_subtypes(projection.project(sources, target))
    return ProjectedBible.of(trees, votes, unshared_marks(target, text) if text else "", seed)
