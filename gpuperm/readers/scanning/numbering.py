"""Telling the ids of verses from the times, years and amounts with which sentences begin. In doubt, they are text."""

import re
from collections.abc import Iterable, Sequence

from gpuperm.readers.scanning.passages import Passage, verses_of

_DATE = r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4}|(19|20)\d\d[01]\d[0-3]\d"
_YEAR_OR_DATE = re.compile(rf"(1\d|20)\d\d(s|[-–]\d+)?|{_DATE}")
_TIME = re.compile(r"\D*([01]?\d|2[0-4])[:.][0-5]\d([:.][0-5]\d)?")
# What no sentence begins with: a book that clings to its numbers, or book, chapter and verse as one number.
_CODE = re.compile(r"\S*[^\W\d_][._-]?\d+[:._-]\d+\S*|\d\d?[01]\d\d[01]\d\d")
_BOOK_CODE = re.compile(r"[1-4A-Z][A-Z]{2} \d+[:.,]\d+\S*")
_LAST_NUMBER = re.compile(r"(.*?)(\d{1,18})[a-z]?")
_MANY = 10


def are_ids(passages: Sequence[Passage], *, marked: bool = False) -> bool:
    """Each has a name. With `marked`, brackets or a full stop set the names apart from the text."""
    names, texts = [passage.name for passage in passages], [passage.text for passage in passages]
    if all(map(_YEAR_OR_DATE.fullmatch, names)):
        return False
    coded = _most(map(_BOOK_CODE.fullmatch, names)) and not _most(map(str.isupper, texts))
    if coded or _most(map(_CODE.fullmatch, names)):
        return True
    counted, has_words = _are_counted(names), _most(any(map(str.isalpha, name)) for name in names)
    if counted and len(names) >= _MANY:
        return has_words or not all(map(_TIME.fullmatch, names))
    # After an id a sentence begins, and after a time or an amount it goes on.
    going_on = [text[:1].islower() for text in texts]
    if 2 * sum(bool(_TIME.fullmatch(name) or _YEAR_OR_DATE.fullmatch(name)) for name in names) >= len(names):
        books = {name.split()[0] for name in names}
        return counted and has_words and len(books) == 1 and len(names) > 2 and not any(going_on)
    if counted:
        return marked or _most(":" in name for name in names) or not _most(going_on)
    named = _most(":" in name or " " not in name for name in names) and has_words
    return len(names) > 1 and not _most(going_on) and (named or (marked and _most(":" in name for name in names)))


def _are_counted(names: Sequence[str]) -> bool:
    """Whether most differ by one from another, as the verses of a chapter do in any order."""
    verses = [f"{book} {chapter}:{at}" if chapter else book for name in names for book, chapter, at in verses_of(name)]
    known = {(found[1], int(found[2])) for verse in verses if (found := _LAST_NUMBER.fullmatch(verse))}
    return 2 * sum((start, at - 1) in known or (start, at + 1) in known for start, at in known) > len(set(verses))


def _most(signs: Iterable[object]) -> bool:
    found = list(map(bool, signs))
    return 2 * sum(found) > len(found)
