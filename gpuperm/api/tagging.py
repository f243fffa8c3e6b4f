"""Training and running a tagger."""

from typing import Any

from gpuperm.base.config import load_settings, settings_files
from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, unused, warn_unused
from gpuperm.base.writing import check_output, write_text
from gpuperm.corpus.reader import Location, Reader, files_of
from gpuperm.corpus.replaced import warn_of_replaced_tags
from gpuperm.corpus.tag_names import UNIVERSAL, UNTAGGED, is_universal
from gpuperm.corpus.tag_proposal import offer_tag_map
from gpuperm.corpus.treebank import Document
from gpuperm.corpus.writer import tagged_text
from gpuperm.tagging.perceptron import Tagger
from gpuperm.tagging.tokeniser import read_raw_text


def tag(
    input: PathLike | None = None,
    output: PathLike | None = None,
    *,
    train: Location | None = None,
    model: PathLike | None = None,
    save_model: PathLike | None = None,
    keep: bool = False,
    config: PathLike | None = None,
    **options: Any,
) -> None:
    """Tag raw text or a file of words, with a tagger learned from `train` or stored in `model`.

    With `keep`, the tags that `input` has stay, and only its gaps are filled.
    """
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
    idle = unused(settings, used | {"target_language"} if input else used) + ["--keep"] * (keep and input is None)
    warn_unused(idle, "this use of tag")
    reader = Reader(settings)
    tagger = Tagger.load(model) if model else Tagger.train(reader.document(train or ""), seed=settings.seed)
    if input is not None and output is not None:
        document = read_raw_text(input, reader, settings.target_language, tagger.contractions, tags=tagger.tagset)
        tagged = tagger.tag(document.text)
        write_text(output, tagged_text(document, tagged, keep=keep))
        if keep:
            _warn_of_two_tag_sets(document, tagger)
        else:
            warn_of_replaced_tags(document, tagged)
    reader.warn_of_idle_layout()
    if save_model:
        tagger.save(save_model)


def _warn_of_two_tag_sets(document: Document, tagger: Tagger) -> None:
    shared = {*tagger.tagset, UNTAGGED, *(UNIVERSAL if is_universal(tagger.tagset) else ())}
    if foreign := [tag for tag in document.text.tagset if tag not in shared]:
        remedy = offer_tag_map(document.text, foreign, tagger.tagset, file=document.name)
        log.warning("%s keeps tags that the tagger lacks: %s. %s", document.name, listing(foreign), remedy)
