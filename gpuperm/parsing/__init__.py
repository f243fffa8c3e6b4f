"""Parsers, their networks and training, and tree decoding."""

from typing import TYPE_CHECKING

from gpuperm.base.registry import Registry

if TYPE_CHECKING:
    from gpuperm.parsing.parser import TrainableParser

BUILTIN_KIND = "universal"
PARSERS: "Registry[type[TrainableParser]]" = Registry(
    "parser",
    {
        "perceptron": "gpuperm.parsing.perceptron:PerceptronParser",
        "neural": "gpuperm.parsing.neural:NeuralParser",
        "universal": "gpuperm.parsing.universal.parser:UniversalParser",
    },
)
