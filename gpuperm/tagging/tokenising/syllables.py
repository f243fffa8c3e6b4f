"""Letters that stand for a consonant and a vowel, as in Ethiopic. A word can end between the two."""

import re
import unicodedata
from functools import lru_cache

_NAME = re.compile(r"(.* SYLLAB\w+ .*?)([AEIOU]+)")


@lru_cache(maxsize=2**16)
def sounds_of(letter: str) -> tuple[str, str]:
    """The two parts of its Unicode name. Any other letter is all consonant."""
    found = _NAME.fullmatch(unicodedata.name(letter, "")) if len(letter) == 1 else None
    return (found[1], found[2]) if found else (letter, "")


def with_vowel(letter: str, vowel: str) -> str:
    """The letter itself, if the script has no such syllable."""
    try:
        return unicodedata.lookup(sounds_of(letter)[0] + vowel)
    except KeyError:
        return letter
