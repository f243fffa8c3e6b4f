"""All the user's sentences as one treebank: their trees, their tagged text and their raw text, each sentence once."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
from jaxtyping import Bool

from gpuperm.annotation.pipeline import Annotation, Layer, Pipeline
from gpuperm.corpus.blocks import UPOS, surface_forms, with_columns
from gpuperm.corpus.identity import spelling
from gpuperm.corpus.sentence_ids import as_document, unique_ids
from gpuperm.corpus.tag_names import UNIVERSAL, UNTAGGED, is_universal
from gpuperm.corpus.treebank import Document, Treebank, Trees, part_of
from gpuperm.pipeline.own_sentences import Place, completed_sentences, places_of, with_own_sentences
from gpuperm.readers.raw_text import Segments
from gpuperm.tagging.preprocessor import PIECE_WORDS
from gpuperm.tagging.tokenising.sentences import KnownSentences
from gpuperm.writers.attaching import attached, with_confidence
from gpuperm.writers.rows import Replaced, total
from gpuperm.writers.writer import as_one_file, with_tags_written

MAKER = "# tree_by = "
_MAKERS = re.compile(r"(?m)^#\s*tree_by\s*=.*\n")
_FIRST_WORD, _NEW = re.compile(r"(?m)^(?=\d)"), re.compile(r"(?m)^#\s*new(?:doc|par)\b.*\n")
# A shorter sentence may well turn up in two texts by chance.
_DISTINCTIVE_WORDS = 4


@dataclass(frozen=True, eq=False)
class ParsedText:
    treebank: Treebank
    given: Bool[np.ndarray, " words"]
    """The words whose heads are a person's."""
    replaced: Replaced = field(default_factory=Replaced)

    @classmethod
    def by(cls, pipeline: Pipeline, document: Document, sentences: np.ndarray | None = None) -> "ParsedText":
        """The whole text is parsed even for some `sentences`, since each tells the parser something of the others."""
        found = pipeline.run(Annotation(document.text), Layer.TREES)
        assert found.trees
        document, trees = with_tags_written(document, found.text), found.trees
        if sentences is not None:
            document, trees = part_of(document, sentences), trees.select(sentences)
        written = list(attached(with_confidence(document, trees.text), trees))
        treebank = Treebank(document.name, trees.text, [block for block, _ in written], trees)
        return cls(treebank, np.zeros(trees.text.words, bool), total([counts for _, counts in written]))

    @classmethod
    def join(cls, parts: Sequence["ParsedText"]) -> "ParsedText":
        trees = Trees.join([own.treebank.trees for own in parts])
        whole = Treebank(parts[0].treebank.name, trees.text, [*chain(*(own.treebank.blocks for own in parts))], trees)
        return cls(whole, np.concatenate([own.given for own in parts]))

    def select(self, sentences: np.ndarray) -> "ParsedText":
        return ParsedText(part_of(self.treebank, sentences), self.given[self.treebank.text.words_of(sentences)])

    def marked_blocks(self) -> Iterator[str]:
        text = self.treebank.text
        counts = np.bincount(text.sentence_of[self.given], minlength=len(text))
        makers = np.select([counts == 0, counts == text.lengths], ["parser", "person"], "person and parser")
        for block, maker in zip(self.treebank.blocks, makers.tolist(), strict=True):
            yield _FIRST_WORD.sub(f"{MAKER}{maker}\n", _MAKERS.sub("", block), count=1)


@dataclass(frozen=True, eq=False)
class Corpus:
    pipeline: Pipeline
    target: Document | None
    own: Document | None
    raw: Sequence[Segments]

    @cached_property
    def places(self) -> list[Place]:
        return places_of(self.target, self.own) if self.target and self.own else []

    @cached_property
    def parsed_target(self) -> ParsedText | None:
        """Where the user has annotated a sentence, that stands."""
        if not self.target:
            return None
        target = with_tags_written(self.target, self.pipeline.tagged(self.target.text))
        rest = np.setdiff1d(np.arange(len(target.text)), [place.target for place in self.places]).astype(np.int64)
        found = ParsedText.by(self.pipeline, target, rest)
        if not (self.own and self.places):
            return found
        whole, given = with_own_sentences(found.treebank, rest.tolist(), target, self.own, self.places, self.pipeline)
        return ParsedText(whole, given, found.replaced)

    @cached_property
    def _annotated(self) -> list[ParsedText]:
        """The user's trees that the target lacks, and the target."""
        found = list(filter(None, [self.parsed_target]))
        if self.own:
            placed = {self.own.blocks[place.own] for place in self.places}
            outside = {block: at for at, block in enumerate(self.own.blocks) if block not in placed}
            if outside:
                mine = part_of(self.own, np.array(sorted(outside.values())))
                found.insert(0, ParsedText(*completed_sentences(mine, self.pipeline)))
        return found

    def pieces(self) -> Iterator[ParsedText]:
        """An annotated sentence that the raw text has too stands in its place there. The others come first."""
        annotated = ParsedText.join(self._annotated) if self._annotated else None
        blocks = list(annotated.treebank.blocks) if annotated else []
        spellings = [spelling(surface_forms(block)) for block in blocks] if self.raw else []
        raw = self._cut(spellings, annotated)
        moved = self._places_in(raw, spellings) if raw else {}
        # Where an id is taken, it is the user's sentence that keeps it.
        named = unique_ids([*blocks, *(block for at, block in enumerate(raw.blocks if raw else ()) if at not in moved)])
        if annotated:
            for at, own in moved.items() if raw else ():
                named[own] = "".join(_NEW.findall(raw.blocks[at] if raw else "")) + _NEW.sub("", named[own])
            annotated = replace(annotated, treebank=replace(annotated.treebank, blocks=named[: len(blocks)]))
            if len(staying := np.setdiff1d(np.arange(len(blocks)), list(moved.values())).astype(np.int64)):
                yield annotated.select(staying)
        others = iter(named[len(blocks) :])
        for piece in raw.text.pieces(PIECE_WORDS) if raw else ():
            assert raw
            theirs, ours, parts = [at for at in piece if at not in moved], [at for at in piece if at in moved], []
            if theirs:
                text = raw.text.select(np.array(theirs))
                parts.append(ParsedText.by(self.pipeline, Document(raw.name, text, [next(others) for _ in theirs])))
            if annotated and ours:
                parts.append(annotated.select(np.array([moved[at] for at in ours])))
            yield ParsedText.join(parts).select(np.argsort([*theirs, *ours]))

    def lines(self, pieces: Iterator[ParsedText]) -> Iterator[str]:
        given = [*(own.treebank for own in self._annotated), *filter(None, (own.words for own in self.raw))]
        return as_one_file(chain.from_iterable(map(ParsedText.marked_blocks, pieces)), given)

    def _cut(self, spellings: Sequence[str], annotated: ParsedText | None) -> Document | None:
        if not (self.raw and self.pipeline.can_tag and self.pipeline.parser):
            return None
        lengths = annotated.treebank.text.lengths if annotated else ()
        known = KnownSentences(own for own, size in zip(spellings, lengths, strict=True) if size >= _DISTINCTIVE_WORDS)
        tags = {*self.pipeline.parser.labels.tags, UNTAGGED}
        parts = []
        for segments in self.raw:
            part = Document.join(list(self.pipeline.preprocessor.cut(segments, known=known)))
            if not {*part.text.tagset} <= tags | (UNIVERSAL if is_universal(tags) else set()):
                sized = zip(part.blocks, part.text.lengths.tolist(), strict=True)
                blocks = [with_columns(block, {UPOS: [UNTAGGED] * size}) for block, size in sized]
                part = Document(part.name, part.text.without_tags(), blocks)
            parts.append(as_document(part))
        return Document.join(parts)

    def _places_in(self, raw: Document, spellings: Sequence[str]) -> dict[int, int]:
        """For some sentences of the raw text, the annotated ones that they are."""
        waiting, found, first = defaultdict[str, list[int]](list), dict[int, int](), 0
        for at in reversed(range(len(raw.blocks)) if spellings else ()):
            waiting[spelling(surface_forms(raw.blocks[at]))].append(at)
        for lengths in (own.treebank.text.lengths.tolist() for own in self._annotated):
            own = spellings[first : first + len(lengths)]
            is_a_sample = 2 * sum(spelt in waiting for spelt in own) > len(own)
            for at, (spelt, size) in enumerate(zip(own, lengths, strict=True), first):
                if (is_a_sample or size >= _DISTINCTIVE_WORDS) and waiting.get(spelt):
                    found[waiting[spelt].pop()] = at
            first += len(lengths)
        return found
