"""Lines cut into cells, as spreadsheets save them and as people type them."""

import ast
import csv
import re
from typing import NamedTuple

_SEPARATOR_LINE = re.compile(r'\A\s*"?sep=(.)"?[\t,; ]*$', re.IGNORECASE | re.MULTILINE)
_QUOTED = re.compile(r'"(?:[^"]|"")*"')
STRING = r"""(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')"""
"""As JSON and Python write one."""
_LIST = re.compile(rf"\[(?:{STRING},? *)+\]")
_BLANKS = re.compile(r"[ \t]+")
SPREADSHEET_ERROR = re.compile(r"#(N/A\b|[A-Z/0]+[!?])")
_PADDING = " \t\xa0\u200b"


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Without the empty ones at the end, so an empty row has none."""
    written: str

    @property
    def is_hashed(self) -> bool:
        """Whether it starts as a comment does."""
        return self.written.startswith("#") and not SPREADSHEET_ERROR.match(self.written)

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def without_wrapping(text: str) -> str:
    """A spreadsheet's `sep=;` line and a code fence around the file become empty lines, so line numbers stay true."""
    if text.lstrip().startswith("```") and text.rstrip().endswith("\n```"):
        text = re.sub(r"```\w*", "", text.rstrip().removesuffix("```"), count=1)
    return _SEPARATOR_LINE.sub(lambda found: "\n" * found[0].count("\n"), text)


def rows_of(text: str, separator: str) -> list[Row]:
    """A space as `separator` stands for any run of spaces and tabs."""
    lines = without_wrapping(text).split("\n")
    if separator == " ":
        return [_row(number, _BLANKS.split(line.strip(_PADDING)), line) for number, line in enumerate(lines, 1)]
    if len(separator) > 1 or '"' not in text or (separator == "\t" and not _quotes_cells(text)):
        return [_row(number, line.split(separator), line) for number, line in enumerate(lines, 1)]
    try:
        return _spreadsheet_rows(lines, separator)
    except csv.Error:
        return [_row(number, cells_of(line, separator), line) for number, line in enumerate(lines, 1)]


def cells_of(line: str, separator: str) -> list[str]:
    """One line's cells. A quotation mark that encloses no whole cell is text."""
    mark, cells, start = re.escape(separator), [], 0
    pattern = re.compile(rf" *({_QUOTED.pattern}) *(?={mark}|$)|[^{mark}]*")
    while start <= len(line) and (found := pattern.match(line, start)):
        cells.append(unquoted(found[1]) if found[1] else found[0])
        start = found.end() + 1
    return cells


def unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if _QUOTED.fullmatch(cell) else cell


def items_of(cell: str) -> list[str]:
    """The words of a cell, between spaces or in a list as pandas saves it."""
    return [string_of(item) for item in re.findall(STRING, cell)] if _LIST.fullmatch(cell) else cell.split()


def string_of(written: str) -> str:
    try:
        return " ".join(ast.literal_eval(written).split())
    except (SyntaxError, ValueError):
        return written[1:-1]


def _row(number: int, cells: list[str], written: str) -> Row:
    cells = [cell.strip(_PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells, written.strip(_PADDING))


def _spreadsheet_rows(lines: list[str], separator: str) -> list[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    rows, start = [], 0
    for cells in reader:
        if any("\n" in cell and cell.lstrip(" ")[0] in (separator, "\n") for cell in cells):
            raise csv.Error("two quotation marks that are words, not one cell of several lines")
        rows.append(_row(start + 1, [cell.replace("\n", " ") for cell in cells], lines[start]))
        start = reader.line_num
    return rows


def _quotes_cells(text: str) -> bool:
    """Most tab-separated files quote nothing. One that does has no stray marks, and a reason for its quotes."""
    cells = [cell.strip(" ") for cell in re.split(r"[\t\n]", text) if cell]
    marked = [cell for cell in cells if '"' in cell]
    broken = [cell for cell in marked if not _QUOTED.fullmatch(cell)]
    if broken:
        # A cell of several lines leaves an opening and a closing half.
        halves = zip(broken[::2], broken[1::2], strict=False)
        return len(broken) % 2 == 0 and all(a[0] == b[-1] == '"' and a.strip('"') and b.strip('"') for a, b in halves)
    return 3 * len(marked) >= len(cells) or any(re.search(r'[",; ]', cell[1:-1]) for cell in marked)
