"""Parsing a text piece by piece, and writing the trees into its lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.corpus.annotation import filled_text, given_trees, with_confidence
from gpuperm.corpus.formats.conll import UPOS, column_of
from gpuperm.corpus.replaced import ReplacedTrees
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.tags import check_shared_tags
from gpuperm.corpus.treebank import Document, TaggedText, Trees, intern
from gpuperm.corpus.wording import counted
from gpuperm.corpus.writer import tagged_text
from gpuperm.parsing.confidence import judge_of
from gpuperm.parsing.parser import Judge, Parser
from gpuperm.tagging.perceptron import Tagger


class Annotator:
    """The parser learns the language from the first piece and from `more`, so memory does not grow with the text."""

    def __init__(
        self,
        parser: Parser,
        settings: Settings,
        *,
        more: Sequence[TaggedText] = (),
        keep: bool = False,
        confidence: bool = False,
    ) -> None:
        self.parser, self.settings, self.more, self.keep, self.confidence = parser, settings, more, keep, confidence
        self.judge: Judge | None = None
        self.replaced, self.name, self.sentences, self.tags_filled = ReplacedTrees(), "", 0, 0

    def lines(self, document: Document) -> Iterator[str]:
        check_shared_tags(self.parser.labels.tags, document.text, file=document.name, quiet=bool(self.sentences))
        before, given = self.sentences, None
        self.sentences += len(document.text)
        if self.keep:
            document = given_trees(self._tagged(document), skip_invalid=self.settings.skip_invalid, before=before)
            given = document.trees
        if not before:
            self._begin(document)
        if not document.blocks:
            return iter(())
        trees = self.parser.parse(document.text, given)
        document = with_confidence(document, self._chances(trees, given))
        return filled_text(document, trees) if given else self.replaced.parsed_text(document, trees)

    def finish(self) -> None:
        if self.tags_filled:
            log.warning("%s: guessed the tags of %s from the others.", self.name, counted(self.tags_filled, "word"))
        self.replaced.warn(self.name, remedy=" parse --keep leaves them, and fills in each _.")

    def _begin(self, document: Document) -> None:
        text = TaggedText.join([document.text, *self.more])
        self.name, self.parser = document.name, self.parser.knowing(text)
        for line in self.parser.advice():
            log.info("%s: %s.", document.name, line)
        if self.confidence:
            self.judge = judge_of(self.parser, text, self.settings.device)
            if not self.judge:
                remedy = "Map them with --tag-map, or leave out --confidence."
                raise InputError("--confidence needs universal tags.", remedy, file=document.name)

    def _tagged(self, document: Document) -> Document:
        if not (missing := np.array(column_of(document.blocks, UPOS)) == UNTAGGED).any():
            return document
        text, self.tags_filled = document.text, self.tags_filled + int(missing.sum())
        if text.has_forms and not missing.all():
            guessed = Tagger.train(document).tag(text)
            names = np.where(missing, np.array(guessed.tagset)[guessed.tags], np.array(text.tagset)[text.tags])
            tags, tagset = intern(names.tolist())
            text = replace(text, tags=tags, tagset=tagset)
        return Document(document.name, text, [block[:-2] for block in tagged_text(document, text, keep=True)])

    def _chances(self, trees: Trees, given: Trees | None) -> np.ndarray | None:
        if not self.judge:
            return None
        return np.where(given.attached if given else False, 1, self.judge.chances(trees)[0].heads)
