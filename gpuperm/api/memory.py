"""Verbs that take sentences and return sentences, and touch no file of the user's."""

from collections.abc import Iterable, Sequence
from typing import Any

import conllu
from conllu.parser import DEFAULT_FIELDS

from gpuperm.api.jobs import note_library_scheme, warn_of_reordering
from gpuperm.api.models import Model
from gpuperm.base.config import load_settings
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.settings import Settings
from gpuperm.corpus.raw_text import Segments
from gpuperm.corpus.reader import Reader
from gpuperm.corpus.treebank import Document
from gpuperm.corpus.writer import synthetic_text
from gpuperm.pipeline.annotating import Annotator
from gpuperm.pipeline.job import needs_trees, prepare
from gpuperm.pipeline.synthesis import synthesise

Sentences = Iterable[conllu.TokenList | Sequence[tuple[str, str]]]


class LoadedParser:
    """Call it with `conllu` sentences, or with lists of (word, tag) pairs.

    If it has a tagger or an encoder, it also takes lists of words, or raw text as a string or a list of lines.
    """

    def __init__(self, model: PathLike | None, settings: Settings) -> None:
        self._model, self._settings = Model.opened(model, settings, Reader(settings)), settings
        self._model.reader.warn_of_idle_layout()

    def __call__(self, sentences: Sentences | Iterable[Sequence[str]] | str) -> conllu.SentenceList:
        document, model = self._document(sentences), self._model
        annotator = Annotator(model.parser, self._settings, tagger=model.preprocessor.tagger)
        parsed = conllu.parse("".join(annotator.lines(document) if document.blocks else ""))
        annotator.finish()
        return parsed

    def _document(self, sentences: Any) -> Document:
        model = self._model
        if model.can_tag and isinstance(sentences, Iterable):
            sentences = sentences.split("\n") if isinstance(sentences, str) else list(sentences)
            if sentences and all(isinstance(line, str) for line in sentences):
                segments = Segments("the text", list(map(str.strip, sentences)), None)
                return Document.join(list(model.preprocessor.cut(segments)))
            sentences = [[(word, "_") for word in own] if _is_bare(own) else own for own in sentences]
        return model.reader.document_in_memory(*_named(sentences, "the text"), need_tags=not model.can_tag)


def _is_bare(sentence: Any) -> bool:
    return isinstance(sentence, list | tuple) and all(isinstance(word, str) for word in sentence)


def load(model: PathLike | None = None, *, config: PathLike | None = None, **options: Any) -> LoadedParser:
    """The built-in parser, or the one in a folder that `train` or `transfer` wrote."""
    return LoadedParser(model, load_settings(config, options))


def reorder(
    source: Sentences, target: Sentences | None = None, *, config: PathLike | None = None, **options: Any
) -> conllu.SentenceList:
    """The trees of `source` in the word order of `target`, as `permute` would write them."""
    settings = load_settings(config, options)
    reader = Reader(settings)
    read = reader.treebank_in_memory if needs_trees(settings) else reader.document_in_memory
    sources = [reader.treebank_in_memory(*_named(source, "the source"), partial=True)]
    document = None if target is None else read(*_named(target, "the target"))
    note_library_scheme(settings, reader)
    reader.warn_of_idle_layout()
    job = prepare(settings, sources, document if document and document.blocks else None)
    warn_of_reordering(settings, job)
    return conllu.parse("".join(synthetic_text(sources, synthesise(job)[1])))


def _named(sentences: Sentences, name: str) -> tuple[str, str]:
    """The sentences as CoNLL-U, and what messages call them."""
    if isinstance(sentences, str) or not isinstance(sentences, Iterable):
        raise InputError(f"{name} is not a list of sentences.", "For files, use gpuperm.parse or gpuperm.permute.")
    blocks = (_block(sentence, number, name) for number, sentence in enumerate(sentences, 1))
    return "".join(blocks), name


def _block(sentence: Any, number: int, name: str) -> str:
    words = list(sentence) if isinstance(sentence, Iterable) else []
    tokens = [_token(word, place) for place, word in enumerate(words, 1)]
    if not tokens or not all(isinstance(token.get("form"), str) and token["form"].strip() for token in tokens):
        remedy = 'Give conllu sentences, or lists of pairs, as in [[("Kedi", "NOUN"), ("uyudu", "VERB")]].'
        raise InputError(f"sentence {number} is not a list of tagged words.", remedy, file=name)
    if any(mark in str(value) for token in tokens for value in token.values() for mark in "\t\r\n"):
        raise InputError(f"sentence {number} has a tab or a line break in a word.", "Remove it.", file=name)
    described = {"sent_id": str(number), "text": " ".join(token["form"] for token in tokens)}
    return conllu.TokenList(tokens, conllu.Metadata(getattr(sentence, "metadata", described))).serialize()


def _token(word: Any, place: int) -> conllu.Token:
    if isinstance(word, tuple | list) and len(word) == 2:
        word = {"form": word[0], "upos": word[1]}
    given = {"id": place, **word} if isinstance(word, dict) else {}
    return conllu.Token({field: given.get(field) for field in DEFAULT_FIELDS})
