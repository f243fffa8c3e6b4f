"""How a file's tags are spelt, and the check that it shares them with a source or a parser."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping

from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log
from gpuperm.corpus.tag_names import SPELLINGS, TWELVE_TAG_SET, UNIVERSAL, UNTAGGED, is_universal
from gpuperm.corpus.tags import stand_in
from gpuperm.corpus.treebank import TaggedText
from gpuperm.readers.tag_proposal import offer_tag_map

_TOLERATED_SHARE = 0.1


def mapped_tag(tag: str, tag_map: Mapping[str, str]) -> str:
    """By its own spelling, or else in any case."""
    return tag_map.get(tag) or {old.upper(): new for old, new in tag_map.items()}.get(tag.upper(), tag)


def spellings(tags: Collection[str], tag_map: dict[str, str], *, file: str) -> dict[str, str]:
    """How each tag of a file is written from here on: mapped, and in capitals if the set is universal."""
    mapped = {tag: tag if tag == UNTAGGED else mapped_tag(tag, tag_map) for tag in tags}
    if not is_universal(set(mapped.values())):
        return mapped
    tidy = {new: unicodedata.normalize("NFKC", new).upper().removesuffix(".") for new in mapped.values()}
    mapped = {tag: tidy[new] if tidy[new] in SPELLINGS else new for tag, new in mapped.items()}
    if old := sorted(TWELVE_TAG_SET.keys() & mapped.values()):
        pairs = listing(f"{tag} as {TWELVE_TAG_SET[tag]}" for tag in old)
        log.info("%s uses the twelve-tag universal set; reading %s.", file, pairs)
    return {tag: TWELVE_TAG_SET.get(new, new) for tag, new in mapped.items()}


def check_shared_tags(
    tags: Iterable[str], target: TaggedText, *, file: str, of: str = "the source", quiet: bool = False
) -> None:
    """Stop if the target has another tag set than that `of` a source or parser. Unless `quiet`, note small gaps."""
    known = set(tags)
    missing = [tag for tag in target.tagset if tag not in known and tag != UNTAGGED]
    foreign = [tag for tag in missing if tag not in UNIVERSAL or not is_universal(known)]
    if foreign and target.tagged(*foreign).mean() > _TOLERATED_SHARE:
        raise InputError(
            f"these are not {of}'s tags: {listing(foreign)}. Its tags are {listing(sorted(known), most=20)}.",
            offer_tag_map(target, foreign, known, file=file),
            file=file,
        )
    if foreign:
        remedy = offer_tag_map(target, foreign, known, file=file)
        log.warning("%s has tags that %s lacks: %s. %s", file, of, listing(foreign), remedy)
    if not quiet and (usual := [tag for tag in missing if tag not in foreign]):
        readings = (tag if (new := stand_in(tag, known)) == tag else f"{tag} (read as {new})" for tag in usual)
        log.info("%s has no %s.", of, listing(readings))
