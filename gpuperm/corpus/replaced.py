"""Warnings that count the annotation that a command writes over."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from gpuperm.base.progress import log
from gpuperm.corpus.attaching import attached
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import Document, TaggedText, Trees
from gpuperm.corpus.wording import counted


def warn_of_replaced_tags(document: Document, new: TaggedText) -> None:
    given = ~document.text.tagged(UNTAGGED)
    if given.any():
        changed = given & (document.text.tags_in(new.tagset) != new.tags)
        log.warning(
            "%s: replaced the %s that it had with the tagger's; %s changed. --keep leaves them, and fills in each _.",
            document.name,
            counted(int(given.sum()), "tag"),
            f"{int(changed.sum()):,}",
        )


@dataclass
class ReplacedTrees:
    """Counts over the pieces of one text, so that each warning is given once."""

    given: int = 0
    changed: int = 0
    graphs: int = 0
    other_uses: int = 0

    def parsed_text(self, document: Document, new: Trees) -> Iterator[str]:
        """As `writer.parsed_text`, counting as it goes."""
        for sentence in attached(document, new):
            self.given += sentence.given
            self.changed += sentence.changed
            self.graphs += sentence.outdated
            self.other_uses += sentence.other_use
            yield sentence.block + "\n\n"

    def warn(self, name: str, *, level: int = logging.WARNING, remedy: str = "") -> None:
        if self.other_uses:
            message = "%s: in %s the ninth column (DEPS) is not an enhanced graph; it is left as it is."
            log.warning(message, name, counted(self.other_uses, "sentence"))
        if self.given or self.graphs:
            log.log(
                level if self.changed or self.graphs else logging.INFO,
                "%s: replaced the heads and relations that %s had with the parser's; %s changed%s.%s",
                name,
                counted(self.given, "word"),
                f"{self.changed:,}",
                f", and with them the enhanced graphs of {counted(self.graphs, 'sentence')}" * bool(self.graphs),
                remedy * bool(self.changed),
            )
