"""Training and loading whichever parser is asked for."""

from pathlib import Path

from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.settings import Settings
from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.corpus.treebank import Trees
from gpuperm.parsing.parser import PARSER_FILE, PARSER_FORMAT, Labels, Parser
from gpuperm.parsing.perceptron import PerceptronParser
from gpuperm.parsing.voting import Committee


def train_parser(trees: Trees, settings: Settings, *, folder: Path | None = None, logs: Path | None = None) -> Parser:
    """`folder` takes the neural parser's checkpoints, and `logs` its TensorBoard logs."""
    if settings.parser == "perceptron":
        return PerceptronParser.train(trees, settings)
    # Imported here, so that only the neural parser waits for Lightning.
    from gpuperm.parsing.neural import NeuralParser

    return NeuralParser.train(trees, settings, folder=folder, logs=logs)


def parser_file(location: PathLike) -> Path:
    """`location` is a parser file, a parser folder, or the folder of a transfer run."""
    places = [Path(location), Path(location, PARSER_FILE), Path(location, "parser", PARSER_FILE)]
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise InputError("holds no parser.", "Name a folder that gpuperm train or transfer wrote.", file=location)
    return path


def load_parser(location: PathLike, *, device: str = "auto") -> Parser:
    with PARSER_FORMAT.open(parser_file(location)) as (arrays, metadata):
        return _restore(arrays, metadata, device)


def _restore(arrays: Arrays, metadata: Metadata, device: str) -> Parser:
    labels = Labels(**metadata["labels"])
    if metadata["kind"] == "perceptron":
        return PerceptronParser.restore(labels, arrays, metadata)
    if metadata["kind"] == "committee":
        members = [
            _restore(with_prefix(f"{number}/", arrays), member, device)
            for number, member in enumerate(metadata["members"])
        ]
        return Committee(members, metadata["weights"])
    from gpuperm.parsing.neural import NeuralParser

    return NeuralParser.restore(labels, arrays, metadata, choose_device(device))
