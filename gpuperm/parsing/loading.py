"""Finding and opening a stored parser of any kind."""

from pathlib import Path

from gpuperm.base import ASSETS
from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.storage import Arrays, Metadata, model_file, with_prefix
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import PARSER_FILE, PARSER_FORMAT, Labels, Parser
from gpuperm.parsing.voting import Committee

BUILTIN = ASSETS / "universal.safetensors"


def parser_file(location: PathLike) -> Path:
    """`location` is a parser file, a parser folder, or the folder of a transfer run."""
    if (path := model_file(location, PARSER_FILE)) is None:
        raise InputError("holds no parser.", "Name a folder that gpuperm train or transfer wrote.", file=location)
    return path


def load_parser(location: PathLike, device: str = "auto") -> Parser:
    with PARSER_FORMAT.open(parser_file(location)) as (arrays, metadata):
        annotated = arrays.pop("annotated", Parser.annotated)
        parser = _restore(arrays, metadata, device)
        parser.annotated = annotated
        return parser


def made_by(location: PathLike) -> Metadata:
    """What the command that stored the parser noted of it."""
    return PARSER_FORMAT.header(parser_file(location)).get("provenance", {})


def _restore(arrays: Arrays, metadata: Metadata, device: str) -> Parser:
    if metadata["kind"] != Committee.kind:
        return PARSERS[metadata["kind"]].restore(Labels(**metadata["labels"]), arrays, metadata, choose_device(device))
    members = enumerate(metadata["members"])
    return Committee([_restore(with_prefix(f"{n}/", arrays), own, device) for n, own in members], metadata["weights"])
