"""How the pipeline calls its costly steps, so that a cache can wrap them from outside."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Runner(Protocol):
    def __call__(self, name: str, kind: str, step: Callable[..., Result], *inputs: Any) -> Result:
        """`step(*inputs)`, which depends on nothing else. `kind` says what it gives, and `name` which one."""


def directly(name: str, kind: str, step: Callable[..., Result], *inputs: Any) -> Result:
    return step(*inputs)


def numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}-{number + 1}" for number in range(count)]
