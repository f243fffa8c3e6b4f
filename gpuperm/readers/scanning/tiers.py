"""Sharing out an interlinear tier among the words above it."""

import bisect
import re
import unicodedata
from collections.abc import Callable

from gpuperm.corpus.tag_names import usual_meaning

_BOUNDARY = ("-", "=", "~")
_OPEN_CLASSES = ("NOUN", "PROPN", "VERB", "ADJ")
_BRACKET_TAGS = frozenset({"-LRB-", "-RRB-"})
# Toolbox pads by bytes in older versions and by characters in newer ones; people pad by what they see.
_WIDTHS: tuple[Callable[[str], int], ...] = (
    len,
    lambda text: len(text.encode()),
    lambda text: sum(not unicodedata.combining(char) for char in text),
)
Groups = list[list[str]]


def aligned(words_line: str, tier: str, morphemes: Groups | None = None) -> Groups | None:
    """For each word, the tier's items that belong to it. None if they cannot be shared out with confidence."""
    words, items = words_line.split(), tier.split()
    spoken = [index for index, word in enumerate(words) if not is_punctuation(word)]
    joined = _joined_at_boundaries(items)
    if morphemes and len(items) == sum(map(len, morphemes)):
        remaining = iter(items)
        return [[next(remaining) for _ in group] for group in morphemes]
    if len(joined) == len(words):
        return joined
    if len(joined) == len(spoken) and not any(map(is_punctuation, items)):
        given = dict(zip(spoken, joined, strict=True))
        return [given.get(index, []) for index in range(len(words))]
    if "\t" in tier and tier.count("\t") <= words_line.count("\t") == len(words) - 1:
        return ([cell.split() for cell in tier.split("\t")] + [[] for _ in words])[: len(words)]
    by_position = next(filter(None, (_by_position(words_line, tier, width) for width in _WIDTHS)), None)
    return by_position or ([[item] for item in items] if len(items) == len(words) else None)


def stem_of(items: list[str], morphemes: list[str]) -> str:
    """The item that belongs to the word's stem, and not to an affix or a clitic."""
    if len(items) == len(morphemes) == 1 and len(_parts(items[0])) == len(_parts(morphemes[0])) > 1:
        items, morphemes = _parts(items[0]), _parts(morphemes[0])  # `ev-de` above `n-case`.
    shown = morphemes if len(morphemes) == len(items) else items
    pairs = zip(items, shown, strict=True)
    stems = [item for item, form in pairs if not (form.startswith(_BOUNDARY) or form.endswith(_BOUNDARY))]
    # A hyphen between two morphemes does not say which of them is the affix.
    return min(stems or items[:1], key=lambda item: usual_meaning(item) not in _OPEN_CLASSES, default="")


def _parts(item: str) -> list[str]:
    return re.split(r"(?<=.)[-=~](?=.)", item)


def is_punctuation(word: str) -> bool:
    return all(unicodedata.category(char)[0] == "P" for char in word)


def _joined_at_boundaries(items: list[str]) -> Groups:
    groups: Groups = []
    for before, item in zip(["", *items], items, strict=False):
        attaches = item.startswith(_BOUNDARY) or before.endswith(_BOUNDARY)
        if groups and attaches and not _BRACKET_TAGS.intersection((before, item)):
            groups[-1].append(item)
        else:
            groups.append([item])
    return groups


def _by_position(words_line: str, tier: str, width: Callable[[str], int]) -> Groups | None:
    starts = [width(words_line[: found.start()]) for found in re.finditer(r"\S+", words_line)]
    groups: Groups = [[] for _ in starts]
    for found in re.finditer(r"\S+", tier):
        start = width(tier[: found.start()])
        word = bisect.bisect_right(starts, start) - 1
        # A word's first item stands right below it, and no item reaches below the next word.
        overlaps = word + 1 < len(starts) and start + width(found[0]) > starts[word + 1]
        if word < 0 or overlaps or (not groups[word] and start != starts[word]):
            return None
        groups[word].append(found[0])
    # Short items that were never padded would all seem to stand below the first word.
    crowded = any(len(group) > 1 and len(_joined_at_boundaries(group)) > 1 for group in groups)
    bare = any(not group and not is_punctuation(word) for word, group in zip(words_line.split(), groups, strict=True))
    return None if crowded and bare else groups
