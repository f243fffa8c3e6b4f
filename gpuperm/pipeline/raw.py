"""What a transfer learns from raw text: a tokeniser and a tagger, and then that text with guessed tags."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.corpus.raw_text import Segments
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import Document, TaggedText, Treebank
from gpuperm.corpus.wording import counted
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.universal.experts import PRACTICE, TAGGER, with_evidence
from gpuperm.pipeline.guessing import with_guessed_tags, with_tags_written, without_tags
from gpuperm.pipeline.held_out import part_of, unscored
from gpuperm.tagging.preprocessor import Preprocessor
from gpuperm.tagging.tagger import Tagger

_MOST_WORDS, _PARSED_WORDS, _ENCODED_WORDS = 2_000_000, 100_000, 20_000
_FOLDS = 5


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
    """Its tagger then knows the texts. Also returns about `words` of their words, without the sentences of `test`."""
    tagger, kept, total, left_out = preprocessor.tagger, [], 0, 0
    for piece in (piece for segments in texts for piece in preprocessor.cut(segments)):
        text = without_tags(piece.text.select(unscored(piece.text, test)) if test else piece.text)
        left_out += len(piece.text) - len(text)
        if len(text):
            tagger, total = tagger.knowing(text) if isinstance(tagger, Tagger) else tagger, total + text.words
            kept.append(text)
        if total >= _MOST_WORDS:
            log.info("%s: the first %s of raw text are enough.", piece.name, counted(total, "word"))
            break
    if left_out:
        log.info("%s of the raw text that are also scored are kept out of training.", counted(left_out, "sentence"))
    if not kept:
        return preprocessor, None
    whole = TaggedText.join(kept)
    return replace(preprocessor, tagger=tagger), whole.select(whole.sample(words, np.random.default_rng(0)))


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
    """`start` once it has met the language, and the texts with the tags that they lacked."""
    preprocessor, raw, encoded = None, None, bool(start and start.has_encoder)
    if monolingual or is_untagged(document):
        if not (sample or encoded):
            remedy = "Give --target or --trees some words with their tags, or give --encoder."
            raise InputError("nothing here can tag the raw text.", remedy)
        preprocessor = Preprocessor.train(sample, seed=settings.seed) if sample else Preprocessor()
        words = _ENCODED_WORDS if encoded else _PARSED_WORDS
        preprocessor, raw = having_read(preprocessor, monolingual, test.text if test else None, words=words)
    texts = list(filter(None, (document.text if document else None, raw)))
    if start and texts:
        start = start.meeting(TaggedText.join(texts), has_tags=bool(sample) or not preprocessor)
    if not preprocessor:
        return Prepared(start, None, document, own, None)
    tagger, judge = preprocessor.tagger, start.knowing(sample.text) if start and sample else start
    if document and is_untagged(document):
        tagger = tagger.knowing(document.text) if isinstance(tagger, Tagger) else tagger
        document = with_tags_written(document, with_guessed_tags(document.text, tagger, judge, settings))
    if start and own and sample and own.text.has_forms:
        own = _with_practice(own, sample, TaggedText.join(texts), settings.seed)
    raw = raw and with_guessed_tags(raw, tagger, judge, settings)
    return Prepared(start, replace(preprocessor, tagger=tagger), document, own, raw)


def _with_practice(own: Treebank, sample: Document, raw: TaggedText, seed: int) -> Treebank:
    """Each sentence gets the evidence of a tagger that has not learned from it, as new text will."""
    folds, parts = np.array_split(np.arange(len(own.text)), min(_FOLDS, len(own.text))), []
    raw = raw.select(raw.sample(_ENCODED_WORDS, np.random.default_rng(0)))
    for text in map(own.text.select, folds):
        if not len(others := unscored(sample.text, text)):
            return own
        tagger = Tagger.train(sample.text.select(others), seed=seed).knowing(raw).knowing(text)
        parts.append(with_evidence(text, tagger).clues[TAGGER])
    text = replace(own.text, clues={PRACTICE: np.concatenate(parts)})
    return replace(own, text=text, trees=replace(own.trees, text=text))
