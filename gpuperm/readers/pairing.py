"""Matching the verses or lines of a text with those of its translation."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log
from gpuperm.corpus.wording import counted
from gpuperm.readers.raw_text import Segments
from gpuperm.readers.scanning.passages import Key, verses_of

_FEWEST_TO_CORRELATE = 30
_LEAST_CORRELATION = 0.3
_MOST_BOOKS = 200
Keys = Sequence[Sequence[Hashable]]
"""For each line of a side, the verses that it covers."""
Group = tuple[list[int], list[int]]


@dataclass(frozen=True)
class Parallel:
    source: Segments
    target: Segments
    pairs: list[tuple[int, int]]
    """Indices into the two sides."""
    places: list[int]
    """Each pair's place among all that match, of which there are `matched`, those with an empty side included."""
    matched: int


def paired(source: Segments, target: Segments) -> Parallel:
    for side in (source, target):
        if not any(side.lines):
            raise InputError("holds no text.", "Give a sentence a line.", file=side.name)
    groups = _by_id(source, target) or _by_line(source, target)
    matched = [group for group in groups if all(group)]
    places = [at for at, group in enumerate(matched) if all(map(_is_whole, (source, target), group))]
    if not places:
        raise InputError(
            f"{source.name} and {target.name} have no verse that is translated in both.",
            "Check that they cover the same books.",
        )
    present = sum(
        any(source.lines[at] for at in ours) or any(target.lines[at] for at in theirs) for ours, theirs in groups
    )
    log.info(
        "%s and %s share %s%s.",
        source.name,
        target.name,
        counted(len(places), "verse" if source.ids and target.ids else "line"),
        f"; skipped {present - len(places):,} that only one has" * (present > len(places)),
    )
    ours, theirs = zip(*(matched[at] for at in places), strict=True)
    pairs = [(left[0], right[0]) for left, right in zip(ours, theirs, strict=True)]
    parallel = Parallel(_joined(source, ours), _joined(target, theirs), pairs, places, len(matched))
    if looks_misaligned(parallel):
        message = "%s and %s look misaligned: long sentences do not face long ones. Check that no line is missing."
        log.warning(message, source.name, target.name)
    return parallel


def looks_misaligned(parallel: Parallel) -> bool:
    """Translations keep their relative lengths, in any two languages (Gale & Church 1993)."""
    lengths = np.array([(len(parallel.source.lines[i]), len(parallel.target.lines[j])) for i, j in parallel.pairs])
    if len(lengths) < _FEWEST_TO_CORRELATE or not lengths.std(0).all():
        return False
    return bool(np.corrcoef(lengths.T)[0, 1] < _LEAST_CORRELATION)


def _by_id(source: Segments, target: Segments) -> list[Group] | None:
    if not (source.ids and target.ids):
        return None
    ours, theirs = ([verses_of(name) for name in ids] for ids in (source.ids, target.ids))
    books = [{key[0] for keys in side for key in keys} for side in (ours, theirs)]
    if {""} in books and max(map(len, books)) == 1:
        # One book, which one side does not name.
        ours, theirs = ([[("", *key[1:]) for key in keys] for keys in side] for side in (ours, theirs))
    elif renamed := _same_books(ours, theirs):
        log.info("%s: taking %s.", target.name, listing(f"{their} for {our}" for their, our in renamed.items()))
        theirs = [[(renamed.get(key[0], key[0]), *key[1:]) for key in keys] for keys in theirs]
    if source.words or target.words:
        # Files of words may each number their sentences in their own way, and are then matched by order.
        groups = _groups(source, [[tuple(keys)] for keys in ours], target, [[tuple(keys)] for keys in theirs])
        return groups if 2 * sum(len(a) == len(b) == 1 for a, b in groups) > len(source.lines) else None
    if not any(map(all, groups := _groups(source, ours, target, theirs))):
        raise InputError(
            f"{source.name} and {target.name} have no verse id in common: the first has {listing(source.ids, most=2)}, "
            f"the second {listing(target.ids, most=2)}.",
            "Name the books and number the verses the same way in both.",
        )
    return groups


def _same_books(ours: list[list[Key]], theirs: list[list[Key]]) -> dict[str, str]:
    """Our name for each book that they name otherwise: one name abbreviates the other, or the chapters are alike."""
    left, right = (defaultdict[str, set[tuple[int, int]]](set) for _ in range(2))
    for books, side in ((left, ours), (right, theirs)):
        for book, chapter, verse in (key for keys in side for key in keys if key[1]):
            books[book].add((chapter, verse))
    candidates = []
    for our in left.keys() - right.keys() if max(len(left), len(right)) <= _MOST_BOOKS else ():
        for their in right.keys() - left.keys():
            shared = left[our] & right[their]
            likeness = len(shared) / len(left[our] | right[their])
            named = _abbreviates(*sorted((our, their), key=len)) and 10 * len(shared) >= 9 * min(
                len(left[our]), len(right[their])
            )
            if named or (likeness >= 0.95 and len(shared) > 30 and min(shared)[0] < max(shared)[0]):
                candidates.append((likeness + named / 10, their, our))
    renamed: dict[str, str] = {}
    for _, their, our in sorted(candidates, reverse=True):
        if their not in renamed and our not in renamed.values():
            renamed[their] = our
    return renamed


def _abbreviates(short: str, name: str) -> bool:
    letters = iter(name)
    in_order = len(short) > 1 and short[0] == name[0] and all(letter in letters for letter in short)
    return in_order and re.findall(r"\d+", short) == re.findall(r"\d+", name)


def _by_line(source: Segments, target: Segments) -> list[Group]:
    # Empty lines at the end may be missing verses, or just empty lines.
    ends = [
        max(at for at, line in enumerate(side.lines, 1) if line or at - 1 in side.joined) for side in (source, target)
    ]
    if max(ends) > min(len(source.lines), len(target.lines)):
        raise InputError(
            f"{source.name} has {ends[0]:,} lines, but {target.name} has {ends[1]:,}.",
            "Line-aligned files must be equally long. Or write id<TAB>text lines in both, to match them by id; "
            "for an eBible file, vref.txt has the ids.",
        )
    for ours, theirs in ((source, target), (target, source)):
        if ours.ids and not (ours.words or theirs.ids or theirs.words):
            log.warning("%s has ids, but %s has none, so they are matched line by line.", ours.name, theirs.name)
    keys = [[number] for number in range(max(ends))]
    return _groups(source, keys, target, keys)


def _groups(source: Segments, ours: Keys, target: Segments, theirs: Keys) -> list[Group]:
    """The lines of each side that belong together, where either side may have joined verses. In the source's order."""
    leader: dict[Hashable, Hashable] = {}

    def first(key: Hashable) -> Hashable:
        while key in leader:
            key = leader[key]
        return key

    for side, keys in ((source, ours), (target, theirs)):
        for at, own in enumerate(keys):
            head, *rest = [*(keys[at - 1][:1] if at and at in side.joined else []), *own]
            leader |= {first(key): first(head) for key in rest if first(key) != first(head)}
    groups: defaultdict[Hashable, Group] = defaultdict(lambda: ([], []))
    for number, keys in enumerate((ours, theirs)):
        for at, own in enumerate(keys):
            groups[first(own[0])][number].append(at)
    found = []
    for left, right in groups.values():
        # A side that has only part of a run of joined verses does not translate the other.
        same = {key for at in left for key in ours[at]} == {key for at in right for key in theirs[at]}
        found.append((left, right) if same or not left else (left, []))
    return found


def _is_whole(side: Segments, lines: list[int]) -> bool:
    fits = len(lines) == 1 or side.words is None
    return fits and bool(side.lines[lines[0]]) and all(side.lines[at] or at in side.joined for at in lines)


def _joined(side: Segments, groups: Sequence[list[int]]) -> Segments:
    """Each group's text on its first line."""
    lines = list(side.lines)
    for group in (group for group in groups if len(group) > 1):
        texts = [lines[at] for at in group if lines[at]]
        for at in group:
            lines[at] = " ".join(texts) if at == group[0] else ""
    return Segments(side.name, lines, side.ids, side.words)
