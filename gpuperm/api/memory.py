"""Verbs that take sentences and return sentences, and touch no file of the user's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import conllu

from gpuperm.annotation.annotator import Annotator
from gpuperm.api.jobs import note_library_scheme, warn_of_reordering
from gpuperm.api.models import Model
from gpuperm.base.config import load_settings
from gpuperm.base.devices import leaving_threads_alone
from gpuperm.base.errors import InputError
from gpuperm.base.progress import each_once
from gpuperm.base.reading import PathLike, composed
from gpuperm.base.settings import Settings
from gpuperm.corpus.blocks import FEATS, UPOS
from gpuperm.corpus.columns import CONFIDENCE, FEATURES, PREDICTED
from gpuperm.corpus.given import completable, written_trees
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.pipeline.job import needs_trees, prepare
from gpuperm.pipeline.synthesis import synthesise
from gpuperm.readers.memory import SentenceRows, checked, scan
from gpuperm.readers.raw_text import Segments
from gpuperm.readers.reader import Reader
from gpuperm.readers.scanning.scan import Scan
from gpuperm.readers.scanning.tag_fit import UNIVERSAL_FIT, USUAL_FIT, tag_weight
from gpuperm.writers.attaching import cells_of
from gpuperm.writers.rows import fill_arcs, set_arcs, set_confidence, total
from gpuperm.writers.writer import synthetic_text, written_tags

Sentences = Iterable[conllu.TokenList | Sequence[tuple[str, str]]]
_TEXT = "the text"


class LoadedParser:
    """Call it with `conllu` sentences, or with lists of (word, tag) pairs.

    If it has a tagger or an encoder, it also takes lists of words, or raw text as a string or a list of lines.
    It remembers nothing of a call, so threads can share it. It can be pickled for a worker process.
    """

    def __init__(self, model: PathLike | None, settings: Settings) -> None:
        self.__setstate__(Model.opened(model, settings, Reader(settings)))
        self._model.reader.warn_of_idle_layout()

    def __getstate__(self) -> Model:
        return self._model

    def __setstate__(self, model: Model) -> None:
        self._model = model
        with leaving_threads_alone():
            model.pipeline.preload()

    def __call__(
        self,
        sentences: Sentences | Iterable[Sequence[str]] | str,
        *,
        keep: bool = False,
        confidence: bool = False,
        adapt: bool = True,
    ) -> conllu.SentenceList:
        """`keep` and `confidence` are those of `parse`. Without `adapt`, no sentence's tree depends on another."""
        pipeline = self._model.pipeline
        annotator = Annotator(pipeline if adapt else pipeline.frozen(), confidence=confidence)
        with leaving_threads_alone(), each_once(set()):
            given = self._sentences(sentences, together=adapt)
            pieces = [given] if adapt else [[own] for own in given]
            parsed = [own.tokens() for piece in pieces if piece for own in self._annotated(annotator, piece, keep)]
        annotator.finish()
        return conllu.SentenceList(parsed)

    def _sentences(self, sentences: Any, *, together: bool) -> list[SentenceRows]:
        model = self._model
        if model.can_tag and isinstance(sentences, Iterable):
            sentences = sentences.split("\n") if isinstance(sentences, str) else list(sentences)
            if sentences and all(isinstance(line, str) for line in sentences):
                return list(self._cut([composed(line.strip()) for line in sentences], together=together))
            if _are_tagged_words(sentences, {*model.parser.labels.tags, *model.reader.tag_map}):
                remedy = 'Put each sentence in a list of its own, as in [[("Kedi", "NOUN"), ("uyudu", "VERB")]].'
                raise InputError("this is one list of tagged words, and not a list of sentences.", remedy, file=_TEXT)
            sentences = [[(word, "_") for word in own] if _is_bare(own) else own for own in sentences]
        return list(checked(sentences, _TEXT, skip_invalid=model.settings.skip_invalid))

    def _cut(self, lines: list[str], *, together: bool) -> Iterator[SentenceRows]:
        """Lines that are read together show whether they are sentences, paragraphs or parts of them."""
        texts = [lines] if together or not any(lines) else [[line] for line in lines if line]
        pieces = (piece for own in texts for piece in self._model.preprocessor.cut(Segments(_TEXT, own, None)))
        for number, own in enumerate((SentenceRows.of_block(block) for piece in pieces for block in piece.blocks), 1):
            yield SentenceRows(own.comments | {"sent_id": str(number)}, own.rows, number)

    def _annotated(self, annotator: Annotator, sentences: list[SentenceRows], keep: bool) -> list[SentenceRows]:
        model, given = self._model, None
        document = model.reader.in_memory(found := scan(sentences, _TEXT), need_tags=not model.can_tag, keep=keep)
        text = model.checked(document, quiet=annotator.words > 0).text
        if keep:
            given = written_trees(text, found.heads, found.relations)
            kept = completable(given, _TEXT, lambda at: sentences[at].number, model.settings.skip_invalid)
            text, given, sentences = text.select(kept), given.select(kept), [sentences[at] for at in kept]
        if not sentences:
            return []
        done, counts = annotator.annotated(_TEXT, text, given), [annotator.replaced]
        tags, sure = written_tags(done.text), done.text.columns.get(CONFIDENCE)
        features = done.text.values(FEATURES)
        assert done.trees
        for sentence, (start, end) in zip(sentences, pairwise(text.offsets.tolist()), strict=True):
            rows = sentence.words
            for at, row in enumerate(rows if PREDICTED in done.text.columns else (), start):
                row[UPOS], row[FEATS] = tags[at] if row[UPOS] == UNTAGGED else row[UPOS], features[at]
            set_confidence(rows, None if sure is None else sure[start:end].tolist())
            counts.append((fill_arcs if keep else set_arcs)(rows, *cells_of(done.trees, start, end)))
        annotator.replaced = total(counts)
        return sentences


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


def load(model: PathLike | None = None, *, config: PathLike | None = None, **options: Any) -> LoadedParser:
    """The built-in parser, or the one in a folder that `train` or `transfer` wrote."""
    return LoadedParser(model, load_settings(config, options))


def reorder(
    source: Sentences, target: Sentences | None = None, *, config: PathLike | None = None, **options: Any
) -> conllu.SentenceList:
    """The trees of `source` in the word order of `target`, as `permute` would write them."""
    settings = load_settings(config, options)
    reader = Reader(settings)
    read = reader.treebank_in_memory if needs_trees(settings) else reader.in_memory
    sources = [reader.treebank_in_memory(_with_blocks(source, "the source", settings), partial=True)]
    document = None if target is None else read(_with_blocks(target, "the target", settings))
    note_library_scheme(settings, reader)
    reader.warn_of_idle_layout()
    job = prepare(settings, sources, document if document and document.blocks else None)
    warn_of_reordering(settings, job)
    blocks = synthetic_text(sources, synthesise(job)[1])
    return conllu.SentenceList([SentenceRows.of_block(block).tokens() for block in blocks])


def _with_blocks(sentences: Sentences, name: str, settings: Settings) -> Scan:
    """Reordering rewrites a sentence's text and its multiword tokens, so it works on lines."""
    given = list(checked(sentences, name, skip_invalid=settings.skip_invalid))
    return replace(scan(given, name), blocks=[own.block() for own in given])
