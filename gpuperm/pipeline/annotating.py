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
from gpuperm.corpus.treebank import Document, TaggedText, Trees
from gpuperm.corpus.wording import counted
from gpuperm.parsing.confidence import judge_of
from gpuperm.parsing.parser import Judge, Parser
from gpuperm.pipeline.guessing import with_guessed_tags, with_tags_written
from gpuperm.tagging.perceptron import PerceptronTagger
from gpuperm.tagging.preprocessor import tagger_of
from gpuperm.tagging.tagger import Tagger


class Annotator:
    """The parser learns the language from the first piece and from `more`, so memory does not grow with the text."""

    def __init__(
        self,
        parser: Parser,
        settings: Settings,
        *,
        tagger: Tagger | PerceptronTagger | None = None,
        more: Sequence[TaggedText] = (),
        keep: bool = False,
        confidence: bool = False,
    ) -> None:
        self.parser, self.settings, self.more, self.keep, self.confidence = parser, settings, more, keep, confidence
        self.tagger = tagger
        self.judge: Judge | None = None
        self.replaced, self.name, self.sentences = ReplacedTrees(), "", 0
        self.words = self.tags_filled = 0

    def lines(self, document: Document) -> Iterator[str]:
        before, given = self.sentences, None
        if not before:
            self._meet(document.text)
        document = self._tagged(document)
        tags = self.parser.labels.tags
        check_shared_tags(tags, document.text, of="the parser", file=document.name, quiet=bool(before))
        self.sentences, self.words = before + len(document.text), self.words + document.text.words
        if self.keep:
            document = given_trees(document, skip_invalid=self.settings.skip_invalid, before=before)
            given = document.trees
        if not before:
            self._begin(document)
        if not document.blocks:
            return iter(())
        trees = self.parser.parse(document.text, given)
        document = with_confidence(document, self._chances(trees, given))
        return filled_text(document, trees) if given else self.replaced.parsed_text(document, trees)

    def finish(self) -> None:
        if 0 < self.tags_filled < self.words:
            log.warning("%s: guessed the tags of %s that had none.", self.name, counted(self.tags_filled, "word"))
        self.replaced.warn(self.name, remedy=" parse --keep leaves them, and fills in each _.")

    def _meet(self, text: TaggedText) -> None:
        whole = TaggedText.join([text, *self.more])
        self.parser = self.parser.meeting(whole, has_tags=bool(self.tagger) or text.tagged(UNTAGGED).mean() < 0.5)
        if isinstance(self.tagger, Tagger) and UNTAGGED in whole.tagset:
            self.tagger = self.tagger.knowing(whole)

    def _begin(self, document: Document) -> None:
        more = (with_guessed_tags(text, self.tagger, self.parser, self.settings) for text in self.more)
        text = TaggedText.join([document.text, *more])
        self.name, self.parser = document.name, self.parser.knowing(text)
        for line in self.parser.advice():
            log.info("%s: %s.", document.name, line)
        if self.confidence:
            self.judge = judge_of(self.parser, text, self.settings.device)
            if not self.judge:
                remedy = "Map them with --tag-map, or leave out --confidence."
                raise InputError("--confidence needs universal tags.", remedy, file=document.name)

    def _tagged(self, document: Document) -> Document:
        """A model that cannot tag was given stand-ins for the gaps. To write them, it learns from the other words."""
        text, tagger = document.text, self.tagger
        if UNTAGGED in text.tagset:
            missing = text.tagged(UNTAGGED)
        elif self.keep and (missing := np.array(column_of(document.blocks, UPOS)) == UNTAGGED).any():
            if text.has_forms and not missing.all():
                tagger = tagger_of(document, seed=self.settings.seed)
                text = text.with_tags(np.where(missing, len(text.tagset), text.tags), (*text.tagset, UNTAGGED))
        else:
            return document
        self.tags_filled += int(missing.sum())
        text = with_guessed_tags(text, tagger, self.parser, self.settings)
        return with_tags_written(replace(document, text=text), text)

    def _chances(self, trees: Trees, given: Trees | None) -> np.ndarray | None:
        if not self.judge:
            return None
        return np.where(given.attached if given else False, 1, self.judge.chances(trees)[0].heads)
