"""A program that turns the workbook on its standard input into JSON: the rows of each sheet that is not hidden."""

import io
import json
import sys
from contextlib import suppress

_MEMORY = 2**31


def _written(cell: object) -> str:
    """A line break or a tab would end the cell."""
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    return str(cell).upper() if isinstance(cell, bool) else " ".join(str(cell).replace("\t", " ").splitlines())


def _sheets(content: bytes, most_characters: int) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book, found, size = CalamineWorkbook.from_filelike(io.BytesIO(content)), dict[str, list[list[str]]](), 0
    for name in (own.name for own in book.sheets_metadata if own.visible == SheetVisibleEnum.Visible):
        found[name] = []
        for cells in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            found[name].append(line.split("\t") if (line := "\t".join(map(_written, cells)).rstrip("\t")) else [])
            if (size := size + len(line)) > most_characters:
                raise MemoryError
    return found


if __name__ == "__main__":
    # Not every system has such a limit.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    json.dump(_sheets(sys.stdin.buffer.read(), int(sys.argv[1])), sys.stdout)
