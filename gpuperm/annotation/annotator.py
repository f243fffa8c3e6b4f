"""Annotating one text piece by piece, with all that its user should be told on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gpuperm.annotation.pipeline import Annotation, Layer, Pipeline
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.corpus.columns import PREDICTED
from gpuperm.corpus.given import given_trees
from gpuperm.corpus.treebank import Document, TaggedText, Trees
from gpuperm.corpus.wording import counted
from gpuperm.readers.tag_sets import check_shared_tags
from gpuperm.writers.attaching import attached, warn_of_replaced, with_confidence
from gpuperm.writers.rows import Replaced, total
from gpuperm.writers.writer import with_tags_written


class Annotator:
    """The pipeline adapts to the first piece and to `more`, so memory does not grow with the text."""

    def __init__(self, pipeline: Pipeline, more: Sequence[TaggedText] = (), *, confidence: bool = False) -> None:
        self.pipeline, self.more, self.wanted = pipeline, more, Layer.CONFIDENCE if confidence else Layer.TREES
        self.name, self.sentences, self.words, self.predicted, self.replaced = "", 0, 0, 0, Replaced()

    def annotated(self, name: str, text: TaggedText, given: Trees | None = None) -> Annotation:
        """With `given` trees, what the text has stands, and only its gaps are filled."""
        is_first, self.name, self.words = not self.words, name, self.words + text.words
        if is_first:
            self.pipeline = self.pipeline.adapted_to_words([text, *self.more])
        text = self.pipeline.run(Annotation(text, given), Layer.TAGS).text
        self.predicted += int(text.values(PREDICTED).sum())
        assert self.pipeline.parser
        check_shared_tags(self.pipeline.parser.labels.tags, text, of="the parser", file=name, quiet=not is_first)
        if is_first:
            self._adapt(
                TaggedText.join([own.without_evidence() for own in (text, *map(self.pipeline.tagged, self.more))])
            )
        return self.pipeline.run(Annotation(text, given), self.wanted)

    def lines(self, document: Document, *, keep: bool) -> Iterator[str]:
        """The next piece of a file as CoNLL-U."""
        before, self.sentences, given = self.sentences, self.sentences + len(document.text), None
        if keep:
            document = given_trees(document, skip_invalid=self.pipeline.settings.skip_invalid, before=before)
            given = document.trees
        if document.blocks:
            found = self.annotated(document.name, document.text, given)
            assert found.trees
            document = with_confidence(with_tags_written(document, found.text), found.text)
            blocks, counts = zip(*attached(document, found.trees, keep=keep), strict=True)
            self.replaced = total([self.replaced, *counts])
            yield from (block + "\n\n" for block in blocks)

    def finish(self) -> None:
        if 0 < self.predicted < self.words:
            log.warning("%s: predicted the tags of %s that had none.", self.name, counted(self.predicted, "word"))
        remedy = " parse --keep leaves them, and fills in each _."
        warn_of_replaced(self.replaced, f"the parsed copy of {self.name}", remedy=remedy)

    def _adapt(self, text: TaggedText) -> None:
        pipeline = self.pipeline.adapted_to(text)
        for line in pipeline.parser.advice() if pipeline.parser else ():
            log.info("%s: %s.", self.name, line)
        scorer = pipeline.scorer_of(text) if self.wanted == Layer.CONFIDENCE else None
        if self.wanted == Layer.CONFIDENCE and not scorer:
            remedy = "Map them with --tag-map, or leave out --confidence."
            raise InputError("--confidence needs universal tags.", remedy, file=self.name)
        self.pipeline = replace(pipeline, scorer=scorer)
