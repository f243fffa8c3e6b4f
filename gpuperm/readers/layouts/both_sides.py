"""A text and its translation in one file: `source ||| target` as fast_align takes it, or two columns of a table."""

import re

from gpuperm.base.progress import log
from gpuperm.readers.scanning.cells import Row, rows_of
from gpuperm.readers.scanning.passages import Passage, is_id
from gpuperm.readers.scanning.request import Request, sample_of

BARS = "|||"


def has_bars(text: str) -> bool:
    lines = [line for line in sample_of(text).split("\n") if line.strip()]
    return 2 * sum(BARS in line for line in lines) > len(lines)


def sides(text: str, request: Request) -> tuple[list[Passage], list[Passage]] | None:
    """None if the file has only one column of text."""
    for separator in [BARS] if has_bars(text) else "\t;,":
        rows = [row for row in rows_of(text, separator) if row.cells or BARS in row.written]
        width = max((len(row.cells) for row in rows[1:] or rows), default=0)
        columns = [at for at in range(width) if 2 * sum(_is_text(row.cell(at)) for row in rows) > len(rows)]
        # A book's name or a language's code keeps coming back, and is no side.
        labels = [at for at in columns if 2 * len({row.cell(at) for row in rows[1:]}) < len(rows)]
        labels *= len(columns) - len(labels) > 1
        columns = [at for at in columns if at not in labels]
        # Every sentence may have a comma, but then few have the same number of them.
        is_table = _is_header(rows, columns) or f'{separator}"' in text
        regular = separator in (BARS, "\t") or (
            is_table
            and all(len(row.cells) <= width for row in rows)
            and 2 * sum(len(row.cells) == width for row in rows) > len(rows)
        )
        if separator == BARS and len(columns) < 2:
            columns = [0, 1]
        if len(columns) < 2 or not regular:
            continue
        if separator == BARS and (odd := [row for row in rows if row.written.count(BARS) < columns[1]]):
            raise request.error(
                f"this line has no {BARS} between two sides.", f"Write source {BARS} target.", odd[0].line
            )
        beyond = [at for at in range(columns[1] + 1, width) if at not in labels]
        if wide := [row for row in rows if any(_is_text(row.cell(at)) for at in [*beyond, width])]:
            raise request.error("this line has more than two sides.", "Keep the source and the target.", wide[0].line)
        while separator != BARS and (_is_header(rows, columns) or (len(rows) > 1 and len(rows[0].cells) == 1)):
            log.info("%s, line %d: %r is taken for a heading.", request.file, rows[0].line, rows[0].written[:60])
            rows = rows[1:]
        first, second = ([Passage(row.line, "", row.cell(at)) for row in rows] for at in columns)
        return first, second
    return None


def _is_text(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_id(cell) and any(char.isalpha() for char in cell.split("-")[-1])


def _is_header(rows: list[Row], columns: list[int]) -> bool:
    """Names such as `en` and `de`, above sentences."""
    if len(rows) < 2 or len(columns) < 2:
        return False
    first, second = ([row.cell(at) for at in columns] for row in rows[:2])
    # Names of two words are told from short sentences by the full stops below them.
    stopped = len(rows) > 2 and all(not row.cell(columns[0])[-1:].isalnum() for row in rows[1:6])
    name = r"\w+( \w+)?" if stopped else r"\w+"
    return all(re.fullmatch(name, cell) for cell in first) and any(" " in cell for cell in second)
