"""A verse a line, with its id and a space in front: `GEN 1:1 text`, `[3:16] text` or `40001001 text`."""

import re

from gpuperm.corpus.scanning.passages import REFERENCE, Passage, filled_rows
from gpuperm.corpus.scanning.request import Request, sample_of

SUMMARY = "verses with ids"
_NUMBERED = re.compile(r"[\[(]?([\w.:-]*\d[a-z]?)[\]).:]?(?:\s+|$)")


def recognises(text: str) -> bool:
    return _id_pattern(text) is not None


def passages(text: str, request: Request) -> list[Passage]:
    pattern = _id_pattern(text) or _NUMBERED
    rows = [(row, pattern.match(row.written)) for row in filled_rows(text, "\n")]
    found = [Passage(row.line, id_[1] if id_ else "", row.written[id_.end() if id_ else 0 :]) for row, id_ in rows]
    # A dash after every id is a separator. After a few, it opens a speech.
    if all(re.match(r"[-–—](\s|$)", passage.text) for passage in found if passage.name):
        return [passage._replace(text=passage.text[1:].lstrip()) if passage.name else passage for passage in found]
    return found


def _id_pattern(text: str) -> re.Pattern[str] | None:
    """A sentence may begin with a number or a time of day, but not nearly all the sentences of a file."""
    lines = [row.written for row in filled_rows(sample_of(text), "\n")]
    references = [found[1] for line in lines if (found := REFERENCE.match(line))]
    if 2 * len(references) > len(lines) and (len(lines) > 1 or references[0].isupper()):
        return REFERENCE
    numbered = sum(_NUMBERED.match(line) is not None for line in lines)
    return _NUMBERED if numbered > 2 and 10 * (numbered + 1) >= 9 * len(lines) else None
