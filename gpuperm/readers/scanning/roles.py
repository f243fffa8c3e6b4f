"""Which column of a word-a-line file holds what, told from its values."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gpuperm.readers.scanning.cells import Row
from gpuperm.readers.scanning.request import MARGIN, Request
from gpuperm.readers.scanning.tag_fit import LEAST_FIT, NUMERIC, USUAL_FIT, in_runs, reading_fit, tag_fit

_MOST_COLUMNS = 60
_NUMBERED_NAME = re.compile(r"[^\W\d]*[-_.:]?\d+([-_.:][^\W\d]?\d+)*")
_WORD_ID = re.compile(r"(.+)[-_.:][^\W\d]?\d+")
Column = list[str]


@dataclass
class Roles:
    """Columns count from 0."""

    word: int
    tag: int | None
    fit: float = 0.0
    rival: int | None = None
    """Another column that looks as much like the tags."""
    counter: int | None = None
    """Numbers the words, in each sentence or throughout."""
    sentence: int | None = None
    outer: list[int] = field(default_factory=list)
    """Documents or chapters, in each of which the sentences may be numbered anew."""
    word_id: int | None = None
    """Ids such as `s12_3`, which name the sentence and then the word."""
    fields: dict[int, str] = field(default_factory=dict)
    """The keys under which the other columns are kept."""


def common_width(rows: Sequence[Row]) -> int:
    """The usual number of cells. Rows with a lone word may just be untagged."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(widths, key=lambda width: (widths[width], -width), default=1)


def numbered_columns(request: Request) -> dict[str, int] | None:
    """The columns that `--layout` gives by number, or None if it gives one by name."""
    given = {role: request.details[role] for role in ("word", "tag", "sentence") if role in request.details}
    if all(value.isdecimal() and 0 < int(value) <= _MOST_COLUMNS for value in given.values()):
        return {role: int(value) - 1 for role, value in given.items()}
    return None


def find_roles(rows: Sequence[Row], request: Request, known: Mapping[str, int], *, among: Sequence[int] = ()) -> Roles:
    """`known` holds roles that a header or the user has settled. The tags are sought `among` those columns, or all."""
    width = min(max(len(row.cells) for row in rows), _MOST_COLUMNS)
    columns = {index: [row.cell(index) for row in rows] for index in range(max([width - 1, *known.values()]) + 1)}
    free = {index: values for index, values in columns.items() if index not in known.values() and _filled(values)}
    roles = Roles(0, known.get("tag"), 1.0, sentence=known.get("sentence"))
    if roles.tag is None:
        _find_tags(roles, {index: free[index] for index in among or free if index in free}, request)
    others = {index: values for index, values in free.items() if index != roles.tag}
    # Empty first cells or a lone `_` are no sign of words, but may be all there is.
    spare = [index for index in columns if index != roles.tag] or [len(columns)]
    roles.word = known.get("word", min(others, key=lambda index: _unlike_words(others[index]), default=spare[0]))
    words = columns.get(roles.word, [])
    roles.fit = reading_fit(roles.fit, words, request.expected) if "tag" not in known else 1.0
    if roles.rival == roles.word and len(set(words)) > 2 * len(set(columns.get(roles.tag or 0, []))):
        roles.rival = None
    others.pop(roles.word, None)
    _name_the_rest(roles, others, words, request, taken=set(known))
    return roles


def _find_tags(roles: Roles, columns: Mapping[int, Column], request: Request) -> None:
    fits = {index: tag_fit(values, request.expected) for index, values in columns.items()}
    # A column that is nearly empty should not beat a full one.
    fullest = max((len(_filled(columns[index])) for index in fits if fits[index] >= USUAL_FIT - 0.1), default=0)
    fits = {index: fit * (1 if 4 * len(_filled(columns[index])) >= fullest else 0.5) for index, fit in fits.items()}
    best, *others = sorted(fits, key=lambda index: -fits[index]) or [-1]
    roles.fit = fits.get(best, 0.0)
    if roles.fit >= LEAST_FIT:
        close = (index for index in others if fits[index] > roles.fit - MARGIN and columns[index] != columns[best])
        roles.tag, roles.rival = best, next(close, None)


def _name_the_rest(roles: Roles, columns: dict[int, Column], words: Column, request: Request, taken: set[str]) -> None:
    stretches, path = {}, [""] * len(words)
    for index, values in columns.items():
        filled = _filled(values)
        if roles.counter is None and _counts(values):
            roles.counter = index
        elif _are_heads(filled) and "HEAD" not in taken:
            roles.fields[index] = "HEAD"
        elif roles.fields.get(index - 1) == "HEAD" and not _mostly(NUMERIC, filled) and "DEPREL" not in taken:
            roles.fields[index] = "DEPREL"
        elif "LEMMA" not in taken and 2 * sum(map(_share_a_stem, words, values)) > len(filled):
            roles.fields[index] = "LEMMA"
        elif "XPOS" not in taken and tag_fit(values, request.expected, by_repetition=False) > 0.6:
            roles.fields[index] = "XPOS"
        elif any(char.isalnum() for value in set(filled) for char in value) or len(set(filled)) > 1:
            roles.fields[index] = f"Column{index + 1}"
            if index < roles.word and _are_word_ids(values):
                roles.word_id = index
            elif (
                index < roles.word
                and len(filled) == len(values)
                and in_runs(longer := list(map("{}\t{}".format, path, values)))
            ):
                stretches[index], path = len(set(longer)), longer
            elif index < roles.word or _mostly(_NUMBERED_NAME, filled):
                stretches[index] = len(set(filled)) * _names_stretches(values)
        taken.add(roles.fields.get(index, ""))
    if roles.sentence is None and max(stretches.values(), default=0) > 1:
        roles.sentence = max(stretches, key=stretches.__getitem__)
        del roles.fields[roles.sentence]
    roles.outer = [index for index, count in stretches.items() if count and index < (roles.sentence or 0)]


def sentence_in(word_id: str) -> str:
    found = _WORD_ID.fullmatch(word_id)
    return found[1] if found else ""


def _are_word_ids(values: Column) -> bool:
    names = [sentence_in(value) for value in values]
    return all(names) and len(set(values)) == len(values) < 100 * len(set(names)) and in_runs(names)


def _filled(values: Column) -> Column:
    return [value for value in values if value not in ("", "_")]


def _mostly(pattern: re.Pattern[str], values: Column) -> bool:
    return 5 * sum(pattern.fullmatch(value) is not None for value in values) > 4 * len(values)


def _unlike_words(values: Column) -> tuple[bool, ...]:
    filled = _filled(values)
    sparse, spaced = 2 * values.count("") > len(values), 2 * sum(" " in value for value in filled) > len(filled)
    return sparse, spaced, _mostly(NUMERIC, filled), in_runs(filled), _mostly(_NUMBERED_NAME, filled)


def _names_stretches(values: Column) -> bool:
    """An id stands beside each word of its sentence, or only beside the first."""
    filled = _filled(values)
    return in_runs(filled) or (values[0] != "" and len(set(filled)) == len(filled) <= len(values) / 2)


def _counts(values: Column) -> bool:
    numbers = [int(value) for value in values if value.isdecimal() and len(value) < 10]
    steps = [(later == earlier + 1, later == numbers[0]) for earlier, later in itertools.pairwise(numbers)]
    rising, regular = sum(rises for rises, _ in steps), sum(map(any, steps))
    return 5 * len(numbers) > 3 * len(values) and 3 * rising > len(steps) and 10 * regular >= 9 * len(steps)


def _are_heads(values: Column) -> bool:
    """Sentence numbers may start at 0 too, but they never fall."""
    rising = values == sorted(values, key=lambda value: (len(value), value)) and len(values) > 3
    return _mostly(NUMERIC, values) and 0 < 2 * values.count("0") <= len(values) and not rising


def _share_a_stem(word: str, other: str) -> bool:
    return other not in ("", "_") and word[:2].casefold() == other[:2].casefold()
