"""Verbs that take sentences and return sentences, and touch no file of the user's."""

from collections.abc import Iterable, Sequence
from typing import Any

import conllu
from conllu.parser import DEFAULT_FIELD_PARSERS, DEFAULT_FIELDS, parse_comment_line

from gpuperm.api.jobs import note_library_scheme, warn_of_reordering
from gpuperm.api.models import Model
from gpuperm.base.config import load_settings
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike, composed
from gpuperm.base.settings import Settings
from gpuperm.corpus.raw_text import Segments
from gpuperm.corpus.reader import Reader
from gpuperm.corpus.scanning.tag_fit import UNIVERSAL_FIT, USUAL_FIT, tag_weight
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
        parsed = _sentence_list(annotator.lines(document) if document.blocks else ())
        annotator.finish()
        return parsed

    def _document(self, sentences: Any) -> Document:
        model = self._model
        if model.can_tag and isinstance(sentences, Iterable):
            sentences = sentences.split("\n") if isinstance(sentences, str) else list(sentences)
            if sentences and all(isinstance(line, str) for line in sentences):
                segments = Segments("the text", [composed(line.strip()) for line in sentences], None)
                return Document.join(list(model.preprocessor.cut(segments)))
            if _are_tagged_words(sentences, {*model.parser.labels.tags, *model.reader.tag_map}):
                remedy = 'Put each sentence in a list of its own, as in [[("Kedi", "NOUN"), ("uyudu", "VERB")]].'
                raise InputError(
                    "this is one list of tagged words, and not a list of sentences.", remedy, file="the text"
                )
            sentences = [[(word, "_") for word in own] if _is_bare(own) else own for own in sentences]
        return model.reader.document_in_memory(*_named(sentences, "the text"), need_tags=not model.can_tag)


def _is_bare(sentence: Any) -> bool:
    return isinstance(sentence, list | tuple) and all(isinstance(word, str) for word in sentence)


def _are_tagged_words(sentences: list[Any], tags: set[str]) -> bool:
    """They would pass for sentences of two or three words. Words such as "in" and "to" are tags only in capitals."""
    if not (sentences and all(_is_bare(own) and len(own) == len(sentences[0]) in (2, 3) for own in sentences)):
        return False
    expected, (_, *columns) = {tag.upper() for tag in tags}, zip(*sentences, strict=True)
    least = {False: UNIVERSAL_FIT, True: USUAL_FIT}
    found = (sum(tag_weight(own, expected) >= least[own.isupper()] for own in column) for column in columns)
    return 2 * max(found) > len(sentences)


def _sentence_list(blocks: Iterable[str]) -> conllu.SentenceList:
    """`conllu.parse` would also part the columns at two spaces, which a word or a gloss may hold."""
    sentences = []
    for lines in (block.strip("\n").split("\n") for block in blocks):
        rows = [line.split("\t") for line in lines if not line.startswith("#")]
        tokens = [conllu.Token({name: _field(row, at) for at, name in enumerate(DEFAULT_FIELDS)}) for row in rows]
        comments = (pair for line in lines if line.startswith("#") for pair in parse_comment_line(line))
        sentences.append(conllu.TokenList(tokens, conllu.Metadata(comments), DEFAULT_FIELDS))
    return conllu.SentenceList(sentences)


def _field(row: list[str], column: int) -> Any:
    read = DEFAULT_FIELD_PARSERS.get(DEFAULT_FIELDS[column])
    return read(row, column) if read else row[column]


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
    return _sentence_list(synthetic_text(sources, synthesise(job)[1]))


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
    comments = getattr(sentence, "metadata", described)
    if any(mark in f"{key}{value}" for key, value in comments.items() for mark in "\r\n"):
        raise InputError(f"sentence {number} has a line break in a comment.", "Remove it.", file=name)
    return conllu.TokenList(tokens, conllu.Metadata(comments)).serialize()


def _token(word: Any, place: int) -> conllu.Token:
    if isinstance(word, tuple | list) and len(word) == 2:
        word = {"form": word[0], "upos": word[1]}
    given = {"id": place, **word} if isinstance(word, dict) else {}
    return conllu.Token({field: given.get(field) for field in DEFAULT_FIELDS})
