"""Word alignments in Pharaoh format, and the dictionaries that they give."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike, read_text
from gpuperm.lexical.aligner import Links, Sentences, aligned


def align(source: Sentences, target: Sentences, effort: float, given: list[Links] | None = None) -> list[Links]:
    """The user's links, if there are any."""
    if given:
        return given
    log.info("aligning %s sentence pairs.", f"{len(source):,}")
    return aligned(source, target, effort)


def read_links(path: PathLike, source: Sentences, target: Sentences) -> list[Links]:
    """A line of `i-j` for each pair of sentences, counting words from 0."""
    lines = read_text(path).split("\n")
    while len(lines) > len(source) and not lines[-1].strip():
        lines.pop()
    if len(lines) != len(source):
        cause = f"has {len(lines):,} lines for {len(source):,} sentence pairs."
        raise InputError(cause, "Give a line for each pair, an empty one if it has no links.", file=path)
    for number, (line, left, right) in enumerate(zip(lines, source, target, strict=True), 1):
        for item in line.split():
            link = re.fullmatch(r"(\d{1,9})-(\d{1,9})", item)
            if link is None or int(link[1]) >= len(left) or int(link[2]) >= len(right):
                cause = f"{item[:20]!r} is no link between sentences of {len(left)} and {len(right)} words."
                raise InputError(
                    cause, "Write SOURCE-TARGET, counting space-separated words from 0.", file=path, line=number
                )
    return list(map(links_in, lines))


def links_in(line: str) -> Links:
    return [(int(i), int(j)) for i, j in re.findall(r"(\d+)-(\d+)", line)]


def one_to_one(links: Links) -> Links:
    left, right = Counter(i for i, _ in links), Counter(j for _, j in links)
    return [(i, j) for i, j in links if left[i] == right[j] == 1]


def pharaoh(alignments: Iterable[Links]) -> Iterable[str]:
    return (" ".join(f"{i}-{j}" for i, j in links) + "\n" for links in alignments)


def dictionary(source: Sentences, target: Sentences, alignments: Sequence[Links]) -> dict[str, str]:
    """Each lower-case word's most frequent partner."""
    counts = Counter(
        (left[i].lower(), right[j].lower())
        for left, right, links in zip(source, target, alignments, strict=True)
        for i, j in links
    )
    return dict(sorted(counts, key=counts.__getitem__))
