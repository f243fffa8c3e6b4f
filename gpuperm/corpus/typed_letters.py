"""The several ways in which people type one word: apostrophes, ellipses and characters that cannot be seen."""

import re

import regex

APOSTROPHES = "'’‘ʼʻʽʹ′`´ꞌꞋ＇"
ZERO_WIDTH_SPACE = "\u200b"
# Direction marks and their kin, the soft hyphen and the word joiner. The two joiners of Persian and Hindi are spelling.
_UNSEEN = "\u00ad\u061c\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069\ufeff"
_ANY_UNSEEN = re.compile(f"[{_UNSEEN}]")
_STRAY = regex.compile(rf"(?<=[\p{{L}}\p{{M}}\p{{N}}])[{_UNSEEN}]++(?=[\p{{L}}\p{{N}}])(*SKIP)(*FAIL)|[{_UNSEEN}]++")
_PLAIN = str.maketrans(dict.fromkeys(_UNSEEN, "") | {"…": "...", "״": '"', "׳": "'"})
_ONE_APOSTROPHE = _PLAIN | str.maketrans(dict.fromkeys(APOSTROPHES, "'"))


def plain_spelling(form: str, *, one_apostrophe: bool = True) -> str:
    """What a word is known by. It is never written."""
    return (
        form
        if form.isascii() and "`" not in form
        else form.translate(_ONE_APOSTROPHE if one_apostrophe else _PLAIN) or form
    )


def has_two_apostrophes(forms: list[str]) -> bool:
    """Whether the spelling tells two such letters apart, as Uzbek's does."""
    written = "".join(forms)
    return "ʻ" in written and "ʼ" in written


def without_stray_marks(text: str) -> str:
    """Characters that cannot be seen stay only between two letters."""
    return _STRAY.sub("", text) if _ANY_UNSEEN.search(text) else text
