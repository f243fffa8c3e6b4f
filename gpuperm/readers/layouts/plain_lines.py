"""A sentence or a verse a line. In the eBible corpus an empty line is a missing verse, and `<range>` a joined one."""

from gpuperm.readers.scanning.passages import Passage
from gpuperm.readers.scanning.request import Request

SUMMARY = "raw text"


def recognises(text: str) -> bool:
    return True


def passages(text: str, request: Request) -> list[Passage]:
    lines = text.removesuffix("\n").split("\n")
    return [Passage(number, "", line.strip()) for number, line in enumerate(lines, 1)]
