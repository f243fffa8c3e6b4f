"""Keeping the sentences that are scored out of all that is learned from."""

import numpy as np

from gpuperm.base.progress import log
from gpuperm.corpus.identity import unscored
from gpuperm.corpus.treebank import Document, Text, Treebank, part_of


def halves(document: Text) -> list[Text]:
    return [part_of(document, half) for half in np.array_split(np.arange(len(document.text)), 2)]


def kept_apart(document: Document, test: Treebank) -> tuple[Document | None, Treebank]:
    """The text to learn from, and the trees to score on."""
    kept = unscored(document.text, test.text)
    if not len(kept) and len(test.text) > 1:
        log.warning("all of %s is in the test file, so only the second half of that is scored.", document.name)
        test = halves(test)[1]
        kept = unscored(document.text, test.text)
    if left_out := len(document.text) - len(kept):
        log.info("%s: %d sentences that are also scored are kept out of training.", document.name, left_out)
        document = part_of(document, kept) if len(kept) else document
    return document if len(kept) else None, test
