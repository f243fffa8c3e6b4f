"""Training and running parsers."""

from pathlib import Path
from typing import Any

from gpuperm.base.config import load_settings, settings_files
from gpuperm.base.devices import choose_device
from gpuperm.base.reading import PathLike
from gpuperm.base.writing import check_output, write_text
from gpuperm.corpus.reader import Location, Reader, each_of, files_of
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.tags import check_shared_tags
from gpuperm.corpus.writer import parsed_text
from gpuperm.parsing.choice import train_parser
from gpuperm.parsing.loading import load_parser, parser_file


def train(treebank: Location, output: PathLike, *, config: PathLike | None = None, **options: Any) -> Path:
    """Train a delexicalised parser on one or more treebanks, into the folder `output`."""
    settings = load_settings(config, options)
    choose_device(settings.device)
    check_output(output, folder=True)
    reader = Reader(settings)
    treebanks = [reader.treebank(location) for location in each_of(treebank)]
    for other in treebanks[1:]:
        check_shared_tags(treebanks[0].text.tagset, other.text, file=other.name)
    folder = Path(output)
    parser = train_parser(
        harmonised([part.trees for part in treebanks]), settings, folder=folder, logs=folder / "tensorboard"
    )
    parser.save(folder, {"treebanks": [Path(part.name).name for part in treebanks], "seed": settings.seed})
    return folder


def parse(
    model: PathLike, input: Location, output: PathLike, *, config: PathLike | None = None, **options: Any
) -> None:
    """Write `input` as CoNLL-U with the trees that the parser in `model` finds."""
    settings = load_settings(config, options)
    choose_device(settings.device)
    check_output(
        output, inputs=[*files_of(input, tag_files=True), parser_file(model), *settings_files(config, settings)]
    )
    parser = load_parser(model, device=settings.device)
    document = Reader(settings).document(input, expected=parser.labels.tags)
    check_shared_tags(parser.labels.tags, document.text, file=document.name)
    write_text(output, parsed_text(document, parser.parse(document.text)))
