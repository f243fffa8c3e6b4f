"""File layouts of tagged text. The first that recognises a file reads it."""

from collections.abc import Collection
from typing import Protocol

from gpuperm.base.registry import Registry
from gpuperm.corpus.formats.conll import Scan


class Layout(Protocol):
    """A module with these two functions."""

    def recognises(self, text: str) -> bool: ...

    def scan(self, text: str, *, file: str, skip_invalid: bool, expected: Collection[str]) -> Scan:
        """`expected` holds tags that are known to be tags, however much they look like words."""


LAYOUTS = Registry[Layout]("layout", {"conll": f"{__name__}.conll", "lines": f"{__name__}.tag_lines"})
