"""Tag sets: universal spellings, tag maps, and the check that two sides share their tags."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike, read_text
from gpuperm.corpus.treebank import TaggedText

UNIVERSAL = frozenset(
    {"ADJ", "ADP", "ADV", "AUX", "CCONJ", "DET", "INTJ", "NOUN", "NUM", "PART", "PRON", "PROPN", "PUNCT"}
    | {"SCONJ", "SYM", "VERB", "X"}
)
NOMINAL = ("NOUN", "PROPN", "PRON")
_TWELVE_TAG_SET = {".": "PUNCT", "PRT": "PART"}
_SPELLINGS = UNIVERSAL | {"CONJ", *_TWELVE_TAG_SET}
# What a treebank that lacks a universal tag most likely calls those words.
_STAND_INS = {
    "PROPN": ("NOUN",),
    "AUX": ("VERB",),
    "DET": ("PRON", "ADJ"),
    "SCONJ": ("ADP", "CCONJ"),
    "CCONJ": ("SCONJ",),
    "PART": ("ADV",),
    "INTJ": ("ADV",),
    "NUM": ("ADJ",),
    "SYM": ("X", "NOUN"),
    "X": ("NOUN",),
}
_TOLERATED_SHARE = 0.1


def is_universal(tags: Collection[str]) -> bool:
    return 2 * sum(tag.upper() in _SPELLINGS for tag in tags) > len(tags)


def spellings(tags: Collection[str], tag_map: dict[str, str], *, file: str) -> dict[str, str]:
    """How each tag of a file is written from here on: mapped, and in capitals if the set is universal."""
    folded = {tag.upper(): new for tag, new in tag_map.items()}
    mapped = {tag: tag_map.get(tag, folded.get(tag.upper(), tag)) for tag in tags}
    if not is_universal(set(mapped.values())):
        return mapped
    mapped = {tag: new.upper() if new.upper() in _SPELLINGS else new for tag, new in mapped.items()}
    if old := sorted(_TWELVE_TAG_SET.keys() & mapped.values()):
        pairs = listing(f"{tag} as {_TWELVE_TAG_SET[tag]}" for tag in old)
        log.info("%s uses the twelve-tag universal set; reading %s.", file, pairs)
    return {tag: _TWELVE_TAG_SET.get(new, new) for tag, new in mapped.items()}


def read_tag_map(path: PathLike | None, *, encoding: str | None = None) -> dict[str, str]:
    """Lines of `OLD NEW`. A tab, a comma, a semicolon or a colon may stand between the two."""
    pairs: dict[str, str] = {}
    lines = read_text(path, encoding=encoding).split("\n") if path else []
    for number, line in enumerate(lines, 1):
        fields = _tag_pair(line)
        if not line.strip(" \t,;") or (line.startswith("#") and (len(fields) != 2 or fields[0] != "#")):
            continue
        if len(fields) != 2 or not all(fields):
            raise InputError(
                f"expected a tag and its replacement, found {line.strip()[:60]!r}.",
                'Write one pair a line, as in "NN NOUN".',
                file=path,
                line=number,
            )
        if pairs.setdefault(*fields) != fields[1]:
            raise InputError(f"{fields[0]} is mapped twice.", "Keep one of the lines.", file=path, line=number)
    if path and not pairs:
        raise InputError("holds no tags.", 'Write one pair a line, as in "NN NOUN".', file=path)
    return pairs


def _tag_pair(line: str) -> list[str]:
    fields = line.split()
    if len(fields) == 1 and (match := re.fullmatch(r"(.+?)[,;:]([^,;:]+)[,;]*", fields[0])):
        fields = list(match.groups())
    elif len(fields) == 2 and len(fields[0]) > 1 and fields[0][-1] in ",;:":
        fields[0] = fields[0][:-1]
    return [field[1:-1] if re.fullmatch(r"\".+\"|'.+'", field) else field for field in fields]


def check_shared_tags(source_tags: Iterable[str], target: TaggedText, *, file: str, quiet: bool = False) -> None:
    """Stop if the target is tagged in another tag set. Unless `quiet`, also note missing universal tags."""
    known = set(source_tags)
    missing = [tag for tag in target.tagset if tag not in known]
    foreign = [tag for tag in missing if tag not in UNIVERSAL or not is_universal(known)]
    if foreign and target.tagged(*foreign).mean() > _TOLERATED_SHARE:
        raise InputError(
            f"these are not the source's tags: {listing(foreign)}. The source has {listing(sorted(known))}.",
            f'Give --tag-map FILE, with one pair a line, as in "{foreign[0][:40]} NOUN".',
            file=file,
        )
    if foreign:
        log.warning("%s has tags that the source lacks: %s. --tag-map renames them.", file, listing(foreign))
    if not quiet and (usual := [tag for tag in missing if tag not in foreign]):
        readings = (tag if (new := stand_in(tag, known)) == tag else f"{tag} (read as {new})" for tag in usual)
        log.info("the source has no %s.", listing(readings))


def stand_in(tag: str, known: Collection[str]) -> str:
    return next((choice for choice in (tag, *_STAND_INS.get(tag, ())) if choice in known), tag)


def with_known_tags(text: TaggedText, known: Sequence[str]) -> TaggedText:
    """Universal tags that `known` lacks become their nearest kin in it."""
    return text.retagged([stand_in(tag, known) for tag in text.tagset])


def with_noise(text: TaggedText, share: float, generator: np.random.Generator) -> TaggedText:
    """A share of the words get a wrong tag, drawn by the tags' frequencies."""
    tags = text.tags.copy()
    pending = np.flatnonzero(generator.random(text.words) < share) if len(text.tagset) > 1 else tags[:0]
    while len(pending):
        tags[pending] = generator.choice(text.tags, len(pending))
        pending = pending[tags[pending] == text.tags[pending]]
    return TaggedText(tags, text.tagset, text.offsets, text.forms, text.ud_version)
