"""What every function that launches a kernel needs."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import torch
from torch import Tensor

Rest = ParamSpec("Rest")
Result = TypeVar("Result")


def on_its_device(launch: Callable[Concatenate[Tensor, Rest], Result]) -> Callable[Concatenate[Tensor, Rest], Result]:
    """Triton launches on the current GPU, wherever the tensors are. This makes the first one's GPU current."""

    @wraps(launch)
    def guarded(first: Tensor, /, *rest: Rest.args, **named: Rest.kwargs) -> Result:
        with torch.cuda.device_of(first):
            return launch(first, *rest, **named)

    return guarded
