"""Keeping the sentences that are scored out of all that is learned from."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpuperm.base.progress import log
from gpuperm.corpus.raw_text import sentences_of
from gpuperm.corpus.treebank import Document, TaggedText, Treebank
from gpuperm.corpus.identity import spelling
from gpuperm.methods.filters import Sentences

Text = TypeVar("Text", bound=Document)
_SEPARATOR = "\x01"


def part_of(document: Text, sentences: Sentences) -> Text:
    part = replace(document, text=document.text.select(sentences), blocks=[document.blocks[at] for at in sentences])
    return replace(part, trees=part.trees.select(sentences)) if isinstance(part, Treebank) else part


def halves(document: Text) -> list[Text]:
    return [part_of(document, half) for half in np.array_split(np.arange(len(document.text)), 2)]


def unscored(text: TaggedText, test: TaggedText) -> Sentences:
    """The sentences that the test lacks. Where either side has no words, they are told by their tags."""
    if not (text.has_forms and test.has_forms):
        text, test = (replace(side, forms=np.array(side.tagset, dtype=object)[side.tags]) for side in (text, test))
    scored = set(_spellings(test))
    return np.flatnonzero([own not in scored for own in _spellings(text)])


def _spellings(text: TaggedText) -> list[str]:
    """Of all sentences in one call, unless a word holds the separator."""
    found = spelling(np.insert(text.forms, text.offsets[1:], _SEPARATOR).tolist()).split(_SEPARATOR)[:-1]
    return found if len(found) == len(text) else list(map(spelling, sentences_of(text)))


def kept_apart(document: Document, test: Treebank) -> tuple[Document | None, Treebank]:
    """The text to learn from, and the trees to score on."""
    kept = unscored(document.text, test.text)
    if not len(kept) and len(test.text) > 1:
        log.warning("all of %s is in the test file, so only the second half of that is scored.", document.name)
        test = halves(test)[1]
        kept = unscored(document.text, test.text)
    if left_out := len(document.text) - len(kept):
        log.info("%s: %d sentences that are also scored are kept out of training.", document.name, left_out)
    return part_of(document, kept) if len(kept) else None, test
