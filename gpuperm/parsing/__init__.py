"""Parsers, tree decoding and self-training."""

from typing import TYPE_CHECKING

from gpuperm.base.registry import Registry

if TYPE_CHECKING:
    from gpuperm.parsing.parser import TrainableParser

PARSERS: "Registry[type[TrainableParser]]" = Registry(
    "parser",
    {
        "perceptron": "gpuperm.parsing.perceptron:PerceptronParser",
        "neural": "gpuperm.parsing.neural:NeuralParser",
        "universal": "gpuperm.parsing.universal.parser:UniversalParser",
    },
)
