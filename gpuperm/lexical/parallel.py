"""Reading a text and its translation as pairs of sentences."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike, display_name, read_text
from gpuperm.corpus.treebank import TaggedText
from gpuperm.readers.layouts import both_sides, conll
from gpuperm.readers.pairing import Parallel, paired
from gpuperm.readers.raw_text import from_passages, read_segments, segments_of
from gpuperm.readers.reader import Reader
from gpuperm.readers.scanning.request import sample_of

_SAMPLED_LINES = 2000
_SENTENCE_ENDS, _CLAUSE_ENDS = frozenset(".!?।۔؟։።。"), frozenset(";:")
Sentence = tuple[str, ...]


def read_parallel(source_path: PathLike, target_path: PathLike, reader: Reader) -> Parallel:
    """One file that is named twice holds both sides."""
    if Path(source_path).resolve() != Path(target_path).resolve() or Path(source_path).is_dir():
        return paired(read_segments(source_path, reader), read_segments(target_path, reader))
    text, request = read_text(source_path, encoding=reader.encoding), reader.request(display_name(source_path))
    if conll.fit(sample_of(text), request) or (sides := both_sides.sides(text, request)) is None:
        log.warning("%s is given as both sides, but has one language. Write source ||| target.", request.file)
        return paired(*[segments_of(text, request, reader)] * 2)
    log.info("%s: read as both languages, side by side.", request.file)
    return paired(from_passages(sides[0], f"{request.file} (left)"), from_passages(sides[1], f"{request.file} (right)"))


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
