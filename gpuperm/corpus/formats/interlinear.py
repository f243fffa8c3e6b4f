"""A line of words with a line of their tags below it, and perhaps lines of glosses and a translation."""

import itertools
import statistics

from gpuperm.corpus.scanning.request import Request
from gpuperm.corpus.scanning.scan import Scan
from gpuperm.corpus.scanning.sentences import Sentence, Word, as_scan, comment
from gpuperm.corpus.scanning.tag_fit import tag_fit

SUMMARY = "a line of words above a line of tags"
DETAILS = ()
_TAG_LINE_FIT = 0.55
Line = tuple[int, list[str]]


def fit(sample: str, request: Request) -> float:
    fits = []
    for group in _groups(sample, request):
        tags = _tag_line(group, request)
        # In a file with a word a line, a word that is spelt like a tag would make a line of tags.
        aligned = tags and len(tags[1]) == len(group[0][1]) and len(group) < 7
        fits.append(tag_fit(tags[1], request.expected) * (1 if len(tags[1]) > 3 else 0.6) if tags and aligned else 0)
    return statistics.fmean(fits or [0])


def scan(text: str, request: Request) -> Scan:
    sentences = []
    for group in _groups(text, request):
        (number, forms), *others = group
        tags = _tag_line(group, request)
        sentence = Sentence([Word(form, "", number) for form in forms])
        if tags and len(tags[1]) != len(forms):
            cause = f"this line has {len(tags[1])} tags for {len(forms)} words."
            sentence.fault = request.error(cause, "Write _ for a missing tag.", tags[0])
        for place, line in enumerate(others, 2):
            if len(line[1]) != len(forms):
                sentence.comments.append(comment(f"line{place}", " ".join(line[1])))
                continue
            for word, value in zip(sentence.words, line[1], strict=True):
                if line is tags:
                    word.tag = value
                else:
                    word.fields[f"Line{place}"] = value
        sentences.append(sentence)
    return as_scan(sentences, request, SUMMARY)


def _groups(text: str, request: Request) -> list[list[Line]]:
    """Blank lines part the sentences, unless words and tags just alternate."""
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if not line.startswith("# ")]
    groups = []
    for filled, run in itertools.groupby(lines, key=lambda line: bool(line[1])):
        group = list(run)
        if filled and len(group) % 2 == 0 and all(_are_tags(line, request) for line in group[1::2]):
            groups += [group[at : at + 2] for at in range(0, len(group), 2)]
        elif filled:
            groups.append(group)
    return groups


def _are_tags(line: Line, request: Request) -> bool:
    return tag_fit(line[1], request.expected, by_repetition=False) >= _TAG_LINE_FIT


def _tag_line(group: list[Line], request: Request) -> Line | None:
    fits = [tag_fit(tokens, request.expected, by_repetition=False) for _, tokens in group[:7]]
    best = max(range(len(fits)), key=fits.__getitem__)
    return group[best] if fits[best] >= _TAG_LINE_FIT and fits[best] > fits[0] + 0.25 else None
