"""What the parsers learn from: tokenised and tagged text, alignments, dictionaries and clusters.

Each is a stage of the run folder, in files that other tools read. None depends on the reordering.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike, content_hash, stream_lines
from gpuperm.base.storage import digest
from gpuperm.base.writing import write_text
from gpuperm.corpus.raw_text import Segments, sentences_of, untagged, without_id
from gpuperm.corpus.treebank import Document, TaggedText
from gpuperm.experiment.job import Job
from gpuperm.experiment.ladder.inputs import LexicalInputs, SourceTexts
from gpuperm.experiment.run_folder import RunFolder
from gpuperm.lexical import alignment, clusters
from gpuperm.lexical.alignment import Links
from gpuperm.lexical.corpora import Corpus, code_switched
from gpuperm.lexical.parallel import Sentence, in_sentences
from gpuperm.tagging.tagger import Tagger
from gpuperm.tagging.tokeniser import Tokeniser
from gpuperm.typology.lookup import source_languages


@dataclass(frozen=True, eq=False)
class Bitext:
    source: list[Sentence]
    target: list[Sentence]
    links: list[Links]
    to_target: dict[str, str]
    to_source: dict[str, str]


@dataclass(frozen=True, eq=False)
class Language:
    name: str
    """`target`, or `source-N`."""
    code: str | None
    document: Document
    monolingual: list[PathLike]
    seed: int

    @cached_property
    def tagger(self) -> Tagger:
        return Tagger.train(self.document, seed=self.seed)

    @cached_property
    def tokeniser(self) -> Tokeniser:
        return Tokeniser(self.code, self.tagger.contractions)

    def sentences(self, side: Segments, *, tokenised: bool) -> list[Sentence]:
        if side.words is not None:
            return list(map(tuple, sentences_of(side.words.text)))
        return [tuple(line.split() if tokenised else self.tokeniser(line)) for line in side.lines]

    def tagged(self, sentences: Sequence[Sentence], sides: Iterable[Segments]) -> TaggedText:
        """CoNLL-U keeps its own tags; everything else gets the tagger's."""
        given = [side.words.text for side in sides if side.words is not None and "_" not in side.words.text.tagset]
        pool = TaggedText.join([self.tagger.tag(untagged(sentences)), *given])
        latest = {tuple(words): index for index, words in enumerate(sentences_of(pool))}
        return pool.select(np.array([latest[words] for words in sentences]))


def spelling(words: Iterable[str]) -> str:
    """What stays the same however a sentence is tokenised."""
    return "".join("".join(words).lower().split())


class Resources:
    def __init__(self, job: Job, inputs: LexicalInputs, folder: RunFolder) -> None:
        assert job.document is not None
        self.settings, self.folder, self.place = job.settings, folder, folder.path / "lexical"
        self.scored = set(map(spelling, sentences_of(job.test.text))) if job.test else set()
        self.target = Language(
            "target", job.settings.target_language, self._unscored(job.document), inputs.monolingual, job.settings.seed
        )
        codes = source_languages(len(job.sources), job.settings)
        self.sources = [
            Language(f"source-{number}", code, treebank, texts.monolingual, job.settings.seed)
            for number, (treebank, code, texts) in enumerate(zip(job.sources, codes, inputs.sources, strict=True), 1)
        ]
        self.bitexts = [self._bitext(source, texts) for source, texts in zip(self.sources, inputs.sources, strict=True)]
        self.target_sentences = list(dict.fromkeys(words for bitext in self.bitexts for words in bitext.target))
        self.key = digest(
            [self.folder.stages[f"{source.name} alignment"]["key"] for source in self.sources],
            [bitext.to_target for bitext in self.bitexts],
        )

    def _unscored(self, document: Document) -> Document:
        kept = [index for index, words in enumerate(sentences_of(document.text)) if spelling(words) not in self.scored]
        if not kept:
            raise InputError(
                "every sentence here is also in the test file.",
                "Give other tagged text as --target.",
                file=document.name,
            )
        if len(kept) < len(document.text):
            log.info(
                "%s: %d sentences that are also in the test file are kept out of training.",
                document.name,
                len(document.text) - len(kept),
            )
        return Document(document.name, document.text.select(np.array(kept)), [document.blocks[index] for index in kept])

    def _pairs(
        self, language: Language, texts: SourceTexts
    ) -> tuple[list[Sentence], list[Sentence], list[Links] | None]:
        """The usable sentence pairs, with the user's links if there are any."""
        parallel, longest, tokenised = texts.parallel, self.settings.lexical.sentence_words, texts.links is not None
        left = language.sentences(parallel.source, tokenised=tokenised)
        right = self.target.sentences(parallel.target, tokenised=tokenised)
        pairs = [(left[i], right[j]) for i, j in parallel.pairs]
        if not (tokenised or parallel.source.words or parallel.target.words):
            pairs = [
                part for pair in pairs for part in ([pair] if spelling(pair[1]) in self.scored else in_sentences(*pair))
            ]
        usable = [
            number
            for number, pair in enumerate(pairs)
            if all(0 < len(side) <= longest for side in pair) and spelling(pair[1]) not in self.scored
        ]
        if not usable:
            raise InputError("no sentence pair is usable.", "Write one sentence a line.", file=parallel.source.name)
        if skipped := len(pairs) - len(usable):
            message = "%s: skipped %d pairs that are empty, over %d words long, or in the test file."
            log.info(message, parallel.source.name, skipped, longest)
        own = texts.links and [alignment.one_to_one(texts.links[number]) for number in usable]
        return [pairs[number][0] for number in usable], [pairs[number][1] for number in usable], own

    def _bitext(self, language: Language, texts: SourceTexts) -> Bitext:
        (source, target, own), options = self._pairs(language, texts), self.settings.lexical
        files = [self.place / f"{language.name}.{kind}" for kind in ("source.txt", "target.txt", "pharaoh")]

        def make() -> None:
            log.info("aligning %s sentence pairs.", f"{len(source):,}")
            for path, side in zip(files, (source, target), strict=False):
                write_text(path, (" ".join(word.replace(" ", "_") for word in words) + "\n" for words in side))
            write_text(
                files[2], alignment.pharaoh(own or alignment.align(source, target, effort=options.aligner_effort))
            )

        self.folder.stage(
            f"{language.name} alignment", digest(source, target, own, options.aligner_effort), files, make
        )
        links = alignment.read_links(files[2], source, target)
        to_target, to_source = alignment.dictionaries(source, target, links)
        write_text(
            self.place / f"{language.name}.dictionary.tsv",
            (f"{word}\t{to_target[word]}\n" for word in sorted(to_target)),
        )
        return Bitext(source, target, links, to_target, to_source)

    def _corpus(self, language: Language, translated: Sequence[Sentence]) -> Corpus:
        def stream() -> Iterator[list[str]]:
            lines = (
                without_id(line)
                for path in language.monolingual
                for line in stream_lines(path, encoding=self.settings.encoding)
            )
            for part in (sentences_of(language.document.text), translated):
                yield from ([word.lower() for word in words] for words in part)
            for words in (language.tokeniser(line) for line in lines):
                if spelling(words) not in self.scored:
                    yield [word.lower() for word in words]

        return stream

    def _clusters(self, name: str, make: Callable[[], clusters.Clusters]) -> clusters.Clusters:
        options, path = self.settings.lexical, self.place / f"{name}.paths"
        texts = [
            (language.document.text.digest, content_hash(*language.monolingual))
            for language in (*self.sources, self.target)
        ]
        key = digest(
            self.key,
            texts,
            sorted(self.scored),
            self.settings.seed,
            options.cluster_count,
            options.vocabulary,
            options.window,
            options.switch_rate,
        )
        self.folder.stage(f"{name} clusters", key, [path], lambda: write_text(path, clusters.cluster_lines(make())))
        return clusters.read_clusters(path)

    def monolingual_clusters(self) -> clusters.Clusters:
        return self._clusters(
            "monolingual",
            lambda: clusters.brown_clusters(self._corpus(self.target, self.target_sentences), self.settings.lexical),
        )

    def cross_lingual_clusters(self) -> clusters.Clusters:
        corpora = [
            self._corpus(language, bitext.source) for language, bitext in zip(self.sources, self.bitexts, strict=True)
        ]
        # Between two sources, words are translated by way of the target.
        translations = [
            [ours.to_target]
            + [
                {word: theirs.to_source[pivot] for word, pivot in ours.to_target.items() if pivot in theirs.to_source}
                for theirs in self.bitexts
                if theirs is not ours
            ]
            for ours in self.bitexts
        ]
        corpora.append(self._corpus(self.target, self.target_sentences))
        translations.append([bitext.to_source for bitext in self.bitexts])
        mixed = code_switched(corpora, translations, self.settings.lexical.switch_rate, self.settings.seed)
        return self._clusters(
            "cross-lingual", lambda: clusters.spectral_clusters(mixed, self.settings.lexical, self.settings.seed)
        )
