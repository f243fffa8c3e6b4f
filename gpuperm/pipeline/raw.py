"""What a transfer learns from raw text: a tokeniser and a tagger, and then that text with predicted tags."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuperm.annotation.pipeline import Pipeline
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.corpus.identity import unscored
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import Document, TaggedText, Treebank, part_of
from gpuperm.corpus.wording import counted
from gpuperm.parsing.inputs.tagger import jackknifed
from gpuperm.parsing.parser import Parser
from gpuperm.readers.raw_text import Segments
from gpuperm.tagging.preprocessor import Preprocessor
from gpuperm.writers.writer import with_tags_written

_MOST_WORDS, _PARSED_WORDS, _ENCODED_WORDS = 2_000_000, 100_000, 20_000


def is_untagged(document: Document | None) -> bool:
    return bool(document and document.text.tagset == (UNTAGGED,))


def tagged_sample(document: Document | None, own: Document | None) -> Document | None:
    """The words that a person has tagged. Where a sentence is also among the user's trees, those have the last word."""
    parts = [part for part in (own, document) if part and part.text.has_forms and not is_untagged(part)]
    if len(parts) > 1:
        parts[1] = part_of(parts[1], unscored(parts[1].text, parts[0].text))
    return Document.join(parts) if parts else None


def having_read(
    preprocessor: Preprocessor, texts: Sequence[Segments], test: TaggedText | None, *, words: int
) -> tuple[Preprocessor, TaggedText | None]:
    """Its tagger adapts to the texts. Also returns about `words` of their words, without the sentences of `test`."""
    adapted, kept, total, left_out = preprocessor, [], 0, 0
    for piece in (piece for segments in texts for piece in preprocessor.cut(segments)):
        text = (piece.text.select(unscored(piece.text, test)) if test else piece.text).without_tags()
        left_out += len(piece.text) - len(text)
        if len(text):
            adapted, total = adapted.adapted_to(text), total + text.words
            kept.append(text)
        if total >= _MOST_WORDS:
            log.info("%s: the first %s of raw text are enough.", piece.name, counted(total, "word"))
            break
    if left_out:
        log.info("%s of the raw text that are also scored are kept out of training.", counted(left_out, "sentence"))
    if not kept:
        return preprocessor, None
    whole = TaggedText.join(kept)
    return adapted, whole.select(whole.sample(words, np.random.default_rng(0)))


class Prepared(NamedTuple):
    start: Parser | None
    preprocessor: Preprocessor | None
    document: Document | None
    own: Treebank | None
    raw: TaggedText | None


def prepared(
    start: Parser | None,
    sample: Document | None,
    document: Document | None,
    own: Treebank | None,
    monolingual: Sequence[Segments],
    test: Treebank | None,
    settings: Settings,
) -> Prepared:
    """`start` adapted to the language, and the texts with the tags that they lacked."""
    preprocessor, raw, encoded = None, None, bool(start and start.reads_bare_words)
    if monolingual or is_untagged(document):
        if not (sample or encoded):
            remedy = "Give --target or --trees some words with their tags, or give --encoder."
            raise InputError("nothing here can tag the raw text.", remedy)
        preprocessor = Preprocessor.train(sample, seed=settings.seed) if sample else Preprocessor()
        words = _ENCODED_WORDS if encoded else _PARSED_WORDS
        preprocessor, raw = having_read(preprocessor, monolingual, test.text if test else None, words=words)
    texts = list(filter(None, (document.text if document else None, raw)))
    if start and texts:
        start = start.adapted_to_words(TaggedText.join(texts), has_tags=bool(sample) or not preprocessor)
    if not preprocessor:
        return Prepared(start, None, document, own, None)
    if document and is_untagged(document):
        preprocessor = preprocessor.adapted_to(document.text)
    pipeline = Pipeline(start.adapted_to(sample.text) if start and sample else start, settings, preprocessor)
    document = document and with_tags_written(document, pipeline.tagged(document.text))
    if start and own and sample and own.text.has_forms:
        whole = TaggedText.join(texts)
        some = whole.select(whole.sample(_ENCODED_WORDS, np.random.default_rng(0)))
        text = jackknifed(own.text, sample.text, some, settings.seed)
        own = replace(own, text=text, trees=replace(own.trees, text=text))
    return Prepared(start, preprocessor, document, own, raw and pipeline.tagged(raw))
