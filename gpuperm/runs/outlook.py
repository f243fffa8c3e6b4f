"""What a run had, how accurate such runs have been, and what would help most next."""

from typing import NamedTuple

from gpuperm.corpus.columns import GLOSSES
from gpuperm.corpus.treebank import TaggedText
from gpuperm.corpus.wording import counted
from gpuperm.pipeline.job import Job
from gpuperm.tagging.resources.glosses import is_glossed
from gpuperm.tagging.tagger import Tagger


class Holdings(NamedTuple):
    listed: int = 0
    verses: int = 0
    glossed: int = 0
    """Words."""
    tagged: int = 0
    """Sentences."""


class Measured(NamedTuple):
    least: Holdings
    """What a run needs for this to describe it."""
    given: str
    languages: int
    uas: tuple[int, int, int]
    """From bare words: the mean, the lowest and the highest."""


# Rows of "Without tagged text" in docs/results.md. The first that describes a run counts.
MEASURED = (
    Measured(Holdings(glossed=1, tagged=60), "glosses and 100 tagged sentences", 6, (75, 64, 89)),
    Measured(Holdings(glossed=1, listed=200), "glosses and 300 listed words", 6, (75, 65, 89)),
    Measured(Holdings(listed=200, tagged=60), "300 listed words and 100 tagged sentences", 12, (67, 55, 79)),
    Measured(Holdings(tagged=60), "100 tagged sentences", 12, (67, 56, 78)),
    Measured(Holdings(glossed=1), "glosses", 6, (73, 63, 85)),
    Measured(Holdings(listed=200), "300 listed words", 12, (65, 53, 76)),
    Measured(Holdings(listed=60, verses=4000), "a New Testament and 100 listed words", 5, (68, 56, 82)),
    Measured(Holdings(listed=60), "100 listed words", 12, (62, 52, 73)),
    Measured(Holdings(verses=4000), "a New Testament", 5, (66, 50, 77)),
    Measured(Holdings(verses=500), "the gospel of Mark", 5, (63, 44, 77)),
)
_ENOUGH_LISTED, _ENOUGH_TAGGED, _ENOUGH_KNOWN = 250, 60, 0.7


def outlook(job: Job) -> list[str]:
    """For the built-in parser, in a run that has raw text."""
    if not (job.start and job.preprocessor and job.preprocessor.tagger and job.texts):
        return []
    held, words = _holdings(job), sum(text.words for text in job.texts)
    nouns = "listed word", "Bible verse", "glossed word", "tagged sentence"
    parts = [counted(count, noun) for count, noun in zip(held, nouns, strict=True) if count]
    parts += [counted(len(job.own.trees), "tree")] if job.own else []
    had = f"this run had {', '.join(parts)}, and {counted(words, 'word')} of text."
    tagger, text = job.preprocessor.tagger, job.texts[-1]
    known = tagger.knows(text)[~text.tagged("PUNCT")].sum() / text.words if isinstance(tagger, Tagger) else 0
    # The user's own trees give a better estimate, by cross-validation.
    return [had, *([] if job.own else [expected(held)]), next_hour(held, known, has_trees=bool(job.own))]


def _holdings(job: Job) -> Holdings:
    listed = {word for own in job.supplies.dictionaries for word in (*own.classes, *own.glosses)}
    text = TaggedText.join([own.without_tags() for own in job.texts])
    glossed = int((text.values(GLOSSES) != "_").sum()) if is_glossed(text) else 0
    verses = len(job.supplies.bible.lines) if job.supplies.bible else 0
    return Holdings(len(listed), verses, glossed, len(job.sample.text) if job.sample else 0)


def expected(held: Holdings) -> str:
    for row in MEASURED:
        if all(own >= least for own, least in zip(held, row.least, strict=True)):
            mean, lowest, highest = row.uas
            return (
                f"expect roughly {mean}% of the heads to be right in untagged text. That was the mean with {row.given} "
                f"and up to 10,000 words of text, in {row.languages} languages that ranged from {lowest} to {highest}."
            )
    return "that is less than in any run that was measured, so half of the heads may be wrong."


def next_hour(held: Holdings, known: float, *, has_trees: bool) -> str:
    """`known` is the share of the text whose words a person has given a class."""
    if known < _ENOUGH_KNOWN and held.listed < _ENOUGH_LISTED and held.tagged < _ENOUGH_TAGGED:
        return (
            "the next hour is best spent on listing 200 common words: gpuperm suggest --unit words --count 200 "
            "--model RUN --input TEXT --output next.csv"
        )
    return (
        f"the next hour is best spent on correcting {'more' if has_trees else 'some'} trees: gpuperm suggest "
        "--count 10 --model RUN --input TEXT --output next.conllu"
    )
