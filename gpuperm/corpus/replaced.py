"""Warnings that count the annotation that a command writes over."""

import logging
import re

from gpuperm.base.progress import log
from gpuperm.corpus.formats.conll import DEPREL, DEPS, HEAD, is_graph, word_rows
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import Document, TaggedText, Trees
from gpuperm.corpus.wording import counted

_PARSED_WORD = re.compile(r"^\d+(?:\t[^\t]*){5}\t(?!_\t_\t_\t)", re.MULTILINE)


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


def warn_of_replaced_trees(document: Document, new: Trees, *, level: int = logging.WARNING) -> None:
    heads, labels = new.heads.astype(str).tolist(), [new.relation_names[index] for index in new.relations.tolist()]
    given = changed = graphs = other_uses = 0
    for block, start in zip(document.blocks, new.text.offsets.tolist(), strict=False):
        rows = word_rows(block) if _PARSED_WORD.search(block) else []
        pairs = [((row[HEAD], row[DEPREL]), (heads[at], labels[at])) for at, row in enumerate(rows, start)]
        given += sum(old != ("_", "_") for old, _ in pairs)
        changed += sum(old[0] not in ("_", own[0]) or old[1] not in ("_", own[1]) for old, own in pairs)
        graphs += any(row[DEPS] != "_" for row in rows) and is_graph(rows) and any(old != own for old, own in pairs)
        other_uses += not is_graph(rows)
    if other_uses:
        message = "%s: in %s the ninth column (DEPS) is not an enhanced graph; it is left as it is."
        log.warning(message, document.name, counted(other_uses, "sentence"))
    if given or graphs:
        log.log(
            level if changed or graphs else logging.INFO,
            "%s: replaced the heads and relations that %s had with the parser's; %s changed%s.",
            document.name,
            counted(given, "word"),
            f"{changed:,}",
            f", and with them the enhanced graphs of {counted(graphs, 'sentence')}" * bool(graphs),
        )
