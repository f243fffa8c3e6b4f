"""Interchangeable parts by name. Each is imported when first asked for, so listing them costs nothing."""

import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from gpuperm.base.errors import InputError, suggest

Part = TypeVar("Part")


@dataclass(frozen=True)
class Registry(Generic[Part]):
    kind: str
    places: dict[str, str]
    """Each name's `module:object`."""

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def check(self, name: str) -> None:
        if name not in self.places:
            raise InputError(f"{self.kind} cannot be {name[:60]!r}.", suggest(name, self))

    def __getitem__(self, name: str) -> Part:
        self.check(name)
        return pkgutil.resolve_name(self.places[name])
