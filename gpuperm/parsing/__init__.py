"""Parsers, tree decoding and self-training."""

from typing import TYPE_CHECKING

from gpuperm.base.registry import Registry

if TYPE_CHECKING:
    from gpuperm.parsing.parser import TrainableParser

PARSERS: "Registry[type[TrainableParser]]" = Registry(
    "parser", {"perceptron": f"{__name__}.perceptron:PerceptronParser", "neural": f"{__name__}.neural:NeuralParser"}
)
