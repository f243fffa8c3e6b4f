"""Training and running a tagger."""

from typing import Any

from gpuperm.base.config import load_settings, settings_files
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, unused, warn_unused
from gpuperm.base.writing import check_output, write_text
from gpuperm.corpus.reader import Location, Reader, files_of
from gpuperm.corpus.writer import tagged_text
from gpuperm.tagging.tagger import Tagger
from gpuperm.tagging.tokeniser import read_raw_text


def tag(
    input: PathLike | None = None,
    output: PathLike | None = None,
    *,
    train: Location | None = None,
    model: PathLike | None = None,
    save_model: PathLike | None = None,
    config: PathLike | None = None,
    **options: Any,
) -> None:
    """Tag raw text (a sentence a line) or CoNLL-U, with a tagger learned from `train` or stored in `model`."""
    settings = load_settings(config, options)
    if (train is None) == (model is None):
        raise InputError("the tagger needs one of --train and --model.", "Give tagged text, or a saved tagger.")
    if (input is None) != (output is None) or (input is None and save_model is None):
        raise InputError("nothing to do.", "Give --input and --output, or --save-model.")
    inputs = [
        *files_of([path for path in (input, train, model) if path], tag_files=True),
        *settings_files(config, settings),
    ]
    for path in filter(None, (output, save_model)):
        check_output(path, inputs=inputs)
    used = READING | {"seed"} if train else READING
    warn_unused(unused(settings, used | {"target_language"} if input else used), "this use of tag")
    reader = Reader(settings)
    tagger = Tagger.load(model) if model else Tagger.train(reader.document(train or ""), seed=settings.seed)
    if input is not None and output is not None:
        document = read_raw_text(input, reader, settings.target_language, tagger.contractions)
        write_text(output, tagged_text(document, tagger.tag(document.text)))
    if save_model:
        tagger.save(save_model)
