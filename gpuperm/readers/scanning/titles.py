"""Lines above the words of a file with no usual header: a title, or column names in another language."""

import logging
import re
from collections import Counter

from gpuperm.base.progress import log
from gpuperm.corpus.tag_names import UNIVERSAL
from gpuperm.readers.scanning.cells import Row
from gpuperm.readers.scanning.request import Request
from gpuperm.readers.scanning.roles import Roles, common_width
from gpuperm.readers.scanning.sentences import comment
from gpuperm.readers.scanning.tag_fit import USUAL_FIT, tag_weight
from gpuperm.readers.scanning.word_rows import plain_rows

HEADING = "%s, line %d: %r is taken for a heading, not a word."
_MOST_TITLES = 4
_LABEL = re.compile(r"(\S+ ){0,2}[#(\[]?\d+[.:)\]]?")


def with_labels_as_comments(rows: list[Row], request: Request) -> list[Row]:
    """A line such as `Sentence 12` or `(12)` is no word if one begins nearly every sentence."""
    starts = {
        row.line
        for before, row in zip([None, *rows], rows, strict=False)
        if row.cells and not (before and before.cells)
    }
    labels = {
        row.line
        for row in rows
        if _LABEL.fullmatch(row.written)
        and row.written[0] != "#"
        and all(tag_weight(part, request.expected) < USUAL_FIT for part in row.written.split()[1:])
    }
    if 5 * len(labels & starts) < 4 * len(starts | labels) or len(labels) < 2:
        return rows
    labels &= starts
    return [row._replace(written=comment("ref", row.written)) if row.line in labels else row for row in rows]


def without_titles(rows: list[Row], roles: Roles, request: Request) -> list[Row]:
    """`rows` itself if there are none. A title that might be a word is named in a warning."""
    plain = plain_rows(rows)
    width, tags = common_width(plain), Counter(row.cell(roles.tag) for row in plain)
    shapes = Counter(_shape(tag) for tag in tags if tag)
    numbered = [at for at in range(width) if all(row.cell(at).isdecimal() for row in plain[_MOST_TITLES:] or plain)]
    titles: set[int] = set()
    for row in plain[: min(_MOST_TITLES, len(plain) - 3)]:
        tag, above_numbers = row.cell(roles.tag), any(row.cell(at)[:1].isalpha() for at in numbered)
        if tag:
            unknown = tag_weight(tag, request.expected) < USUAL_FIT and tag != "_"
            out_of_place = shapes[_shape(tag)] <= 1 + len(titles) < shapes.total() / 2 or len(row.cells) > width
            out_of_place = out_of_place or above_numbers or _is_name(tag, set(tags) - {tag})
            is_title = tags[tag] == 1 and ((unknown and out_of_place) or (tag.upper() == "POS" and not titles))
        else:
            is_title = len(row.cells) == 1 and " " in row.cells[0] and tags[""] <= _MOST_TITLES
            is_title = is_title and not tags[row.cells[0].split()[-1]]
        if not is_title or any(tags[cell] > 1 or cell in UNIVERSAL for cell in row.cells if cell):
            break
        log.log(logging.INFO if above_numbers else logging.WARNING, HEADING, request.file, row.line, row.written[:60])
        titles.add(row.line)
    return [row for row in rows if row.line not in titles] if titles else rows


def _is_name(cell: str, tags: set[str]) -> bool:
    """A column's name is spelt out, or is in another script than the tags."""
    spelt_out = len(cell) > max(map(len, tags), default=0) and cell.replace(" ", "").isalpha() and len(cell) > 6
    return cell.lower() == "tag" or spelt_out or (not cell.isascii() and all(map(str.isascii, tags)))


def _shape(value: str) -> str:
    return "capitals" if value.isupper() else "small" if value.islower() else "mixed" * bool(re.search(r"\w", value))
