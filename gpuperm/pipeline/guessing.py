"""Filling in the tags that a text lacks, from a tagger, an encoder and the built-in parser's opinion."""

from dataclasses import replace

import numpy as np

from gpuperm.base.settings import Settings
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import GUESSED, Document, TaggedText, intern
from gpuperm.corpus.writer import tagged_text
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.universal.counts import TAGS
from gpuperm.parsing.universal.experts import with_evidence
from gpuperm.parsing.universal.parser import UniversalParser
from gpuperm.tagging.perceptron import PerceptronTagger
from gpuperm.tagging.tagger import Tagger


def without_tags(text: TaggedText) -> TaggedText:
    """Bare words."""
    return TaggedText(np.zeros_like(text.tags), (UNTAGGED,), text.offsets, text.forms)


def with_guessed_tags(
    text: TaggedText, tagger: Tagger | PerceptronTagger | None, parser: Parser | None, settings: Settings
) -> TaggedText:
    """Each `_` is filled, and the text keeps the clues from which a parser can tell how sure that was.

    With no tagger, `parser` has an encoder. A parser that has no opinion on tags borrows the built-in one's.
    """
    if not (missing := text.tagged(UNTAGGED)).any():
        return text
    given = np.array(text.tagset, object)[text.tags]

    def filled(guessed: TaggedText) -> TaggedText:
        return guessed.with_tags(
            *intern(np.where(missing, np.array(guessed.tagset, object)[guessed.tags], given).tolist())
        )

    version = text.ud_version or (tagger.ud_version if tagger else None)
    text = replace(text, clues={GUESSED: missing}, ud_version=version)
    if isinstance(tagger, PerceptronTagger):
        return filled(tagger.tag(text))
    if tagger:
        tagger = tagger.knowing(text)
        if not set(tagger.tagset) <= set(TAGS):
            return filled(tagger.tag(text))
        text = filled(with_evidence(text, tagger, certain=~missing))
    judge = parser if isinstance(parser, UniversalParser) else UniversalParser.pretrained(settings)
    if (scores := judge.tag_scores(text)) is None:
        return text
    # The user's tagged text decides which tags the language has.
    scores[:, ~np.isin(TAGS, tagger.tagset if tagger else TAGS)] = -np.inf
    return filled(text.with_tags(scores.argmax(1), TAGS))


def with_tags_written(document: Document, text: TaggedText) -> Document:
    """Into the gaps of the document's lines."""
    return Document(document.name, text, [block[:-2] for block in tagged_text(document, text, keep=True)])
