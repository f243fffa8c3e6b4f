"""Lines above the words of a file with no usual header: a title, or column names in another language."""

import re
from collections import Counter

from gpuperm.base.progress import log
from gpuperm.corpus.scanning.cells import Row
from gpuperm.corpus.scanning.request import Request
from gpuperm.corpus.scanning.roles import Roles, common_width
from gpuperm.corpus.scanning.tag_fit import USUAL_FIT, tag_weight
from gpuperm.corpus.scanning.word_rows import plain_rows
from gpuperm.corpus.tag_names import UNIVERSAL

_MOST_TITLES = 4


def without_titles(rows: list[Row], roles: Roles, request: Request) -> list[Row]:
    """`rows` itself if there are none. Each title is named in a warning, in case it was a word."""
    plain = plain_rows(rows)
    width, tags = common_width(plain), Counter(row.cell(roles.tag) for row in plain)
    shapes = Counter(_shape(tag) for tag in tags if tag)
    numbered = [at for at in range(width) if all(row.cell(at).isdecimal() for row in plain[_MOST_TITLES:] or plain)]
    titles: set[int] = set()
    for row in plain[: min(_MOST_TITLES, len(plain) - 3)]:
        tag = row.cell(roles.tag)
        if tag:
            unknown = tag_weight(tag, request.expected) < USUAL_FIT and tag != "_"
            out_of_place = shapes[_shape(tag)] <= 1 + len(titles) < shapes.total() / 2 or len(row.cells) > width
            out_of_place = out_of_place or any(row.cell(at)[:1].isalpha() for at in numbered)
            is_title = tags[tag] == 1 and ((unknown and out_of_place) or (tag.upper() == "POS" and not titles))
        else:
            is_title = len(row.cells) == 1 and " " in row.cells[0] and tags[""] <= _MOST_TITLES
            is_title = is_title and not tags[row.cells[0].split()[-1]]
        if not is_title or any(tags[cell] > 1 or cell in UNIVERSAL for cell in row.cells if cell):
            break
        log.warning("%s, line %d: %r is taken for a heading, not a word.", request.file, row.line, row.written[:60])
        titles.add(row.line)
    return [row for row in rows if row.line not in titles] if titles else rows


def _shape(value: str) -> str:
    return "capitals" if value.isupper() else "small" if value.islower() else "mixed" * bool(re.search(r"\w", value))
