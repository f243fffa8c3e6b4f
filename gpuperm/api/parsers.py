"""Training and running parsers."""

from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

from gpuperm.base.config import load_settings, settings_files
from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, unused, warn_unused
from gpuperm.base.settings import Settings
from gpuperm.base.workspace import Workspace
from gpuperm.base.writing import check_output, write_text
from gpuperm.corpus.formats.conll import HEAD, column_of
from gpuperm.corpus.reader import Location, Reader, each_of, files_of
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.replaced import warn_of_replaced_trees
from gpuperm.corpus.tag_names import UNIVERSAL
from gpuperm.corpus.tags import check_shared_tags
from gpuperm.corpus.treebank import Document
from gpuperm.corpus.writer import parsed_text
from gpuperm.parsing import PARSERS
from gpuperm.parsing.loading import BUILTIN, load_parser, parser_file
from gpuperm.parsing.parser import Lesson, Parser
from gpuperm.parsing.universal.parser import TRAINING
from gpuperm.typology.provenance import find_treebanks, not_excluded, of_languages, provenance_of


def train(treebank: Location, output: PathLike, *, config: PathLike | None = None, **options: Any) -> Path:
    """Train a delexicalised parser on one or more treebanks, into the folder `output`."""
    settings = load_settings(config, options)
    kind, folder = PARSERS[settings.parser], Path(output)
    choose_device(settings.device)
    check_output(output, folder=True)
    used = {"parser", *READING, *(TRAINING | {"exclude"} if kind.multilingual else kind.uses)}
    warn_unused(unused(settings, used), f"training --parser {settings.parser}")
    reader, workspace = Reader(settings), Workspace(folder, folder / "tensorboard")
    if kind.multilingual:
        _pretrained(treebank, reader, settings, workspace).save(folder, {"seed": settings.seed})
        return folder
    treebanks = [reader.treebank(location, partial=True) for location in each_of(treebank)]
    reader.warn_of_idle_layout()
    for other in treebanks[1:]:
        check_shared_tags(treebanks[0].text.tagset, other.text, file=other.name)
    lesson = Lesson(harmonised([part.trees for part in treebanks]))
    parser = kind.train(lesson, settings, workspace)
    parser.save(folder, {"treebanks": [Path(part.name).name for part in treebanks], "seed": settings.seed})
    return folder


def _pretrained(treebank: Location, reader: Reader, settings: Settings, workspace: Workspace) -> Parser:
    # Imported here, so that parsing does not wait for Lightning.
    from gpuperm.pipeline.pretraining import pretrain

    found: list[tuple[str, list[Path]]] = []
    for place in each_of(treebank):
        path = Path(place) if isinstance(place, str | Path) else None
        below = find_treebanks(path) if path and path.is_dir() and not path.name.startswith("UD_") else {}
        found += below.items() or [((path or files_of(place)[0]).name.removeprefix("ud:"), files_of(place))]
    found = list(
        compress(found, not_excluded([provenance_of(*own, 0) for own in found], settings.exclude, "--treebank"))
    )
    if not found:
        raise InputError("no treebank is left to train on.", "Give --treebank more, or --exclude fewer.")
    treebanks, credits = [], []
    for name, files in found:
        treebanks.append(trees := reader.treebank(files).trees)
        check_shared_tags(UNIVERSAL, trees.text, file=name, quiet=True)
        credits.append(provenance_of(name, files, trees.text.words))
    reader.warn_of_idle_layout()
    log.info("training on %d treebanks of %d languages.", len(credits), len({own["language"] for own in credits}))
    return pretrain(treebanks, credits, settings, workspace)


def parse(
    model: PathLike | None = None,
    input: Location = (),
    output: PathLike = "-",
    *,
    text: Location = (),
    config: PathLike | None = None,
    **options: Any,
) -> None:
    """Write `input` as CoNLL-U with the trees that the parser in `model`, or else the built-in one, finds.

    `text` is more tagged text of the same language, from which the built-in parser learns its habits.
    """
    settings, files = load_settings(config, options), files_of(input, tag_files=True)
    if not files:
        raise InputError("there is nothing to parse.", "Give tagged text as --input.")
    inputs = [*files, *files_of(text, tag_files=True), parser_file(model or BUILTIN), *settings_files(config, settings)]
    check_output(output, inputs=inputs)
    reader = Reader(settings)
    parser = opened_parser(model, settings, reader)
    document = reader.document(input, expected=parser.labels.tags)
    for more in (reader.document(place, expected=parser.labels.tags) for place in each_of(text)):
        check_shared_tags(parser.labels.tags, more.text, file=more.name, quiet=True)
        before, parser = parser, parser.knowing(more.text)
        warn_unused([f"--text {more.name}"] * (parser is before), f"a {parser.kind} parser")
    reader.warn_of_idle_layout()
    # Text that has trees already is parsed in order to be scored.
    if parser.treebanks and "_" not in column_of(document.blocks[:10], HEAD):
        warn_of_training(parser, None, files)
    write_text(output, parsed(parser, document))


def warn_of_training(parser: Parser, code: str | None, files: Sequence[Path]) -> None:
    if held := of_languages(parser.treebanks, code, files):
        names = listing(entry["treebank"] for entry in held)
        log.warning("the universal parser was trained on this language (%s), so scores on it are too high.", names)


def opened_parser(model: PathLike | None, settings: Settings, reader: Reader) -> Parser:
    """`reader` will then warn of trees in another scheme than the parser's."""
    parser = load_parser(model or BUILTIN, settings.device)
    warn_unused(unused(settings, READING | parser.uses & {"device"}), f"parsing with a stored {parser.kind} parser")
    reader.schemes.check(parser.labels.relations, f"the parser in {model}" if model else "the built-in parser")
    return parser


def parsed(parser: Parser, document: Document) -> Iterator[str]:
    check_shared_tags(parser.labels.tags, document.text, file=document.name)
    parser = parser.knowing(document.text)
    for line in parser.advice():
        log.info("%s: %s.", document.name, line)
    trees = parser.parse(document.text)
    warn_of_replaced_trees(document, trees)
    return parsed_text(document, trees)
