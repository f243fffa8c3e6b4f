"""Sharing out an interlinear tier among the words above it."""

import bisect
import re
import unicodedata
from collections.abc import Callable

from gpuperm.corpus.tag_names import usual_meaning
from gpuperm.readers.scanning.punctuation import MARK, is_punctuation
from gpuperm.readers.scanning.sentences import Word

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
USUAL_NAMES = {
    "word": ("tx", "t", "txt", "text", "wd", "word"),
    "tag": ("ps", "pos", "p"),
    "sentence": ("ref", "rf", "segnum"),
    "Morphemes": ("mb", "m", "mph", "morph"),
    "Gloss": ("ge", "g", "gl", "gls", "gloss"),
    "translation": ("ft", "f", "fte", "tr", "trans", "l"),
}
"""Toolbox's markers for each tier."""
_NOT_ANALYSED = re.compile(r"\*{3}|\?{3}")
_ZERO = re.compile(r"[-=][Ø∅0](?=[-=]|\W*$)|^[Ø∅][-=]")
_INNER_BOUNDARY = re.compile(r"(?<=[^\s=~-])[-=~]+(?=[^\s=~-])")
_INFIX = re.compile(r"(?!<\w+>$)<(\w+)>|(?<=.)<(\w+)>")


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


def annotate(word: Word, role: str, items: list[str], morphemes: list[str]) -> None:
    """`items` are the word's share of the tier with this role: one, or one for each morpheme."""
    if role == "tag":
        word.tag = _NOT_ANALYSED.sub("", stem_of(items, morphemes))
    if role != "tag" or len(items) > 1 or word.tag not in ("", *(items or [word.tag])):
        joined = "-".join("".join(group) for group in _joined_at_boundaries(items))
        word.fields["MorphemeTags" if role == "tag" else role] = re.sub(r"([-=~])\1", r"\1", joined)


def segmented(analysed: str, line: int) -> Word:
    """From a word that is written with the boundaries of its morphemes, as the Leipzig Glossing Rules have them."""
    form = (
        _INNER_BOUNDARY.sub("", _INFIX.sub(r"\1\2", _ZERO.sub("", analysed)))
        if any(map(str.isalpha, analysed))
        else analysed
    )
    return Word(form or analysed, "", line, {"Morphemes": analysed} if form != analysed else {})


def glossed_words(analysed: list[str], glosses: list[str], written: str, line: int) -> list[Word] | None:
    """They are spelt as in `written`, if that has as many. None if the glosses do not line up with them."""
    words, plain = [segmented(own, line) for own in analysed], written.split()
    spoken = [word for word in words if not is_punctuation(word.form)]
    if glosses and len(glosses) not in (len(words), len(spoken)):
        return None
    for word, gloss in zip(words if len(glosses) == len(words) else spoken, glosses, strict=False):
        word.fields["Gloss"] = "" if is_punctuation(word.form) and gloss == word.form else gloss
        # Where the gloss has no boundary, a hyphen is part of the spelling.
        if gloss and not re.search("[-=~<]", gloss):
            word.form = word.fields.pop("Morphemes", word.form)
    if sum(not is_punctuation(form) for form in plain) != len(spoken) or not plain:
        return words
    following = iter(spoken)
    return [Word(form, "", line, {} if is_punctuation(form) else next(following).fields) for form in plain]


def with_tags(words: list[Word], tags: list[str]) -> bool:
    """Whether they line up, with or without the punctuation. If they do, the words get them."""
    spoken = words if len(words) == len(tags) else [word for word in words if not is_punctuation(word.form)]
    for word, tag in zip(spoken, tags, strict=True) if len(spoken) == len(tags) else ():
        annotate(word, "tag", [tag], [word.fields.get("Morphemes", word.form)])
    return len(spoken) == len(tags)


def as_written(words: list[Word], text: str) -> list[Word]:
    """With the spacing of their transcription, and with any punctuation that only that has."""
    found, ends, at, text = list[Word](), list[int](), 0, " ".join(text.split())
    for word in [*words, Word("", "", 0)]:
        start = text.find(word.form, at) if word.form else len(text)
        if start < 0 or not is_punctuation(text[at:start].replace(" ", "")):
            return words
        marks = list(MARK.finditer(text, at, start))
        found += [*(Word(mark[0], "", words[0].line) for mark in marks), word]
        ends += [*(mark.end() for mark in marks), at := start + len(word.form)]
    for word, end in zip(found, ends, strict=True):
        word.fields |= {"SpaceAfter": "No"} if text[end : end + 1].strip() else {}
    return found[:-1]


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
