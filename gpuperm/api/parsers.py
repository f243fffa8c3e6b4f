"""Training and running parsers."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpuperm.base.config import load_settings, settings_files
from gpuperm.base.devices import choose_device
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, unused, warn_unused
from gpuperm.base.settings import Settings
from gpuperm.base.workspace import Workspace
from gpuperm.base.writing import check_output, write_text
from gpuperm.corpus.reader import Location, Reader, each_of, files_of
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.replaced import warn_of_replaced_trees
from gpuperm.corpus.tags import check_shared_tags
from gpuperm.corpus.treebank import Document
from gpuperm.corpus.writer import parsed_text
from gpuperm.parsing import PARSERS
from gpuperm.parsing.loading import load_parser, parser_file
from gpuperm.parsing.parser import Lesson, Parser


def train(treebank: Location, output: PathLike, *, config: PathLike | None = None, **options: Any) -> Path:
    """Train a delexicalised parser on one or more treebanks, into the folder `output`."""
    settings = load_settings(config, options)
    kind, folder = PARSERS[settings.parser], Path(output)
    choose_device(settings.device)
    check_output(output, folder=True)
    warn_unused(unused(settings, {"parser", *kind.uses, *READING}), f"training --parser {settings.parser}")
    reader = Reader(settings)
    treebanks = [reader.treebank(location, partial=True) for location in each_of(treebank)]
    reader.warn_of_idle_layout()
    for other in treebanks[1:]:
        check_shared_tags(treebanks[0].text.tagset, other.text, file=other.name)
    lesson = Lesson(harmonised([part.trees for part in treebanks]))
    parser = kind.train(lesson, settings, Workspace(folder, folder / "tensorboard"))
    parser.save(folder, {"treebanks": [Path(part.name).name for part in treebanks], "seed": settings.seed})
    return folder


def parse(
    model: PathLike, input: Location, output: PathLike, *, config: PathLike | None = None, **options: Any
) -> None:
    """Write `input` as CoNLL-U with the trees that the parser in `model` finds."""
    settings = load_settings(config, options)
    inputs = [*files_of(input, tag_files=True), parser_file(model), *settings_files(config, settings)]
    check_output(output, inputs=inputs)
    reader = Reader(settings)
    parser = opened_parser(model, settings, reader)
    document = reader.document(input, expected=parser.labels.tags)
    reader.warn_of_idle_layout()
    write_text(output, parsed(parser, document))


def opened_parser(model: PathLike, settings: Settings, reader: Reader) -> Parser:
    """`reader` will then warn of trees in another scheme than the parser's."""
    parser = load_parser(model, settings.device)
    warn_unused(unused(settings, READING | parser.uses & {"device"}), f"parsing with a stored {parser.kind} parser")
    reader.schemes.check(parser.labels.relations, f"the parser in {model}")
    return parser


def parsed(parser: Parser, document: Document) -> Iterator[str]:
    check_shared_tags(parser.labels.tags, document.text, file=document.name)
    trees = parser.parse(document.text)
    warn_of_replaced_trees(document, trees)
    return parsed_text(document, trees)
