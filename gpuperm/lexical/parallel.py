"""Reading a text and its translation as pairs of sentences."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.corpus.raw_text import Segments, read_segments
from gpuperm.corpus.reader import Reader
from gpuperm.corpus.treebank import TaggedText

_SAMPLED_LINES = 2000
_SENTENCE_ENDS, _CLAUSE_ENDS = frozenset(".!?।۔؟։።。"), frozenset(";:")
Sentence = tuple[str, ...]


@dataclass(frozen=True)
class Parallel:
    source: Segments
    target: Segments
    pairs: list[tuple[int, int]]
    """Indices into the two sides."""


def read_parallel(source_path: PathLike, target_path: PathLike, reader: Reader) -> Parallel:
    source, target = read_segments(source_path, reader), read_segments(target_path, reader)
    for side in (source, target):
        if not any(side.lines):
            raise InputError("holds no text.", "Give a sentence a line.", file=side.name)
    place = {name: index for index, name in enumerate(target.ids or [])}
    pairs = [(index, place[name]) for index, name in enumerate(source.ids or []) if name in place]
    both_verses = all(side.ids and side.words is None for side in (source, target))
    # Two CoNLL-U files may each number their sentences in their own way, and are then matched by order.
    if both_verses or 2 * len(pairs) > len(source.lines):
        if not pairs:
            raise InputError(
                f"{source.name} and {target.name} have no verse id in common.",
                "Number the verses the same way in both.",
            )
        if missing := len(source.lines) + len(target.lines) - 2 * len(pairs):
            log.info(
                "%s and %s share %s verses; skipped %s that only one has.",
                source.name,
                target.name,
                f"{len(pairs):,}",
                f"{missing:,}",
            )
        return Parallel(source, target, pairs)
    if len(source.lines) != len(target.lines):
        raise InputError(
            f"{source.name} has {len(source.lines):,} lines, but {target.name} has {len(target.lines):,}.",
            "Line-aligned files must be equally long. Or write id<TAB>text lines in both, to match them by id.",
        )
    return Parallel(source, target, [(index, index) for index in range(len(source.lines))])


def in_sentences(source: Sentence, target: Sentence) -> list[tuple[Sentence, Sentence]]:
    """A verse pair cut into sentences, if its sides have equally many, of matching lengths.

    Parsers are trained on single sentences, and short pairs also align more densely.
    """
    for ends in (_SENTENCE_ENDS | _CLAUSE_ENDS, _SENTENCE_ENDS):
        ours, theirs = _cut(source, ends), _cut(target, ends)
        pairs = list(zip(ours, theirs, strict=False))
        if len(ours) == len(theirs) > 1 and all(max(map(len, pair)) <= 2 * min(map(len, pair)) for pair in pairs):
            return pairs
    return [(source, target)]


def _cut(words: Sentence, ends: frozenset[str]) -> list[Sentence]:
    # Only before a word, so that closing quotation marks stay with their sentence.
    cuts = [at for at in range(1, len(words)) if words[at - 1] in ends and words[at][0].isalnum()]
    return [words[start:end] for start, end in itertools.pairwise([0, *cuts, len(words)])]


def vocabulary(text: TaggedText) -> set[str]:
    return {form.lower() for form in set(text.forms.tolist())}


def sampled_words(lines: Iterable[str]) -> Counter[str]:
    sample = itertools.islice(lines, _SAMPLED_LINES)
    return Counter(word for line in sample for chunk in line.lower().split() if (word := chunk.strip(".,;:!?\"'()")))


def coverage(words: Counter[str], known: Collection[str]) -> float:
    return sum(count for word, count in words.items() if word in known) / max(words.total(), 1)


def check_languages(parallel: Parallel, source: TaggedText, target: TaggedText, source_name: str) -> None:
    """Each side should use the words of its own treebank or tagged text more than the other side does."""
    first, second = sampled_words(parallel.source.lines), sampled_words(parallel.target.lines)
    ours, theirs = vocabulary(source), vocabulary(target)
    if coverage(first, theirs) + coverage(second, ours) > coverage(first, ours) + coverage(second, theirs):
        raise InputError(
            f"the two languages look swapped: {parallel.source.name} reads like the target, or "
            f"{parallel.target.name} like {source_name}.",
            "Give --parallel the source's text first, then the target's.",
        )
    for side, words, known in ((parallel.source, first, ours), (parallel.target, second, theirs)):
        if (share := coverage(words, known)) < 0.25:
            log.warning("only %.0f%% of the words of %s occur in its language's tagged text.", 100 * share, side.name)
