"""The texts of the lexical stages, read and checked before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpuperm.base.errors import InputError, listing, require
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike, stream_lines
from gpuperm.corpus.raw_text import sentences_of, without_id
from gpuperm.corpus.reader import Reader
from gpuperm.experiment.job import Job
from gpuperm.lexical.alignment import Links, read_links
from gpuperm.lexical.parallel import Parallel, check_languages, coverage, read_parallel, sampled_words
from gpuperm.typology.lookup import sharing_properties


@dataclass(frozen=True)
class SourceTexts:
    parallel: Parallel
    links: list[Links] | None
    """The user's own alignments. The text is then taken as already tokenised."""
    monolingual: list[PathLike]


@dataclass(frozen=True)
class LexicalInputs:
    sources: list[SourceTexts]
    monolingual: list[PathLike]

    @classmethod
    def read(
        cls,
        job: Job,
        pairs: Sequence[Sequence[PathLike]],
        alignments: Sequence[PathLike],
        monolingual: Sequence[PathLike],
    ) -> "LexicalInputs | None":
        if not pairs:
            if alignments or monolingual:
                raise InputError("--alignments and --monolingual need --parallel.", "Give a text and its translation.")
            return None
        _check(job, len(pairs), len(alignments))
        assert job.document is not None
        reader, sources = Reader(job.settings), []
        for number, (treebank, (ours, theirs)) in enumerate(zip(job.sources, pairs, strict=True)):
            parallel = read_parallel(ours, theirs, reader)
            check_languages(parallel, treebank.text, job.document.text, treebank.name)
            sources.append(SourceTexts(parallel, _own_links(parallel, alignments[number]) if alignments else None, []))
        if not alignments:
            require("eflomal", extra="lexical")
        found = cls(sources, [])
        sides = [
            (sources[0].parallel.target, found.monolingual),
            *((source.parallel.source, source.monolingual) for source in sources),
        ]
        for path in monolingual:
            words = sampled_words(map(without_id, stream_lines(path, encoding=job.settings.encoding)))
            side, texts = max(sides, key=lambda pair: coverage(words, sampled_words(pair[0].lines)))
            log.info("%s reads like the language of %s.", path, side.name)
            texts.append(path)
        return found


def _check(job: Job, pairs: int, alignments: int) -> None:
    if pairs != len(job.sources):
        raise InputError(
            f"there are {len(job.sources)} sources, but {pairs} parallel texts.",
            "Give --parallel once for each source, in their order.",
        )
    if alignments not in (0, pairs):
        raise InputError(
            f"there are {alignments} alignment files for {pairs} parallel texts.", "Give one for each, or none."
        )
    if job.document is None:
        raise InputError("--parallel needs tagged text in the target language.", "Give --target.")
    if job.settings.parser != "perceptron":
        raise InputError("only the perceptron parser has word features.", "Use --parser perceptron with --parallel.")
    for document in (job.document, *job.sources):
        if not document.text.has_forms:
            raise InputError(
                "has tags but no words.", "--parallel needs CoNLL-U or word/TAG lines.", file=document.name
            )


def _own_links(parallel: Parallel, path: PathLike) -> list[Links]:
    source, target = (
        sentences_of(side.words.text) if side.words else [line.split() for line in side.lines]
        for side in (parallel.source, parallel.target)
    )
    return read_links(path, [source[i] for i, _ in parallel.pairs], [target[j] for _, j in parallel.pairs])


def selected(job: Job, inputs: LexicalInputs) -> tuple[Job, LexicalInputs]:
    """Only the sources that share enough WALS properties with the target, if the languages are named."""
    settings = job.settings
    if len(job.sources) == 1 or not (settings.source_language and settings.target_language):
        return job, inputs
    chosen = sharing_properties(job.sources, settings)
    log.info("sources chosen by WALS properties: %s.", listing(job.sources[index].name for index in chosen))
    languages = tuple(settings.source_language[index % len(settings.source_language)] for index in chosen)
    narrowed = replace(
        job,
        sources=[job.sources[index] for index in chosen],
        settings=settings.model_copy(update={"source_language": languages}),
        models=job.models and [job.models[index % len(job.models)] for index in chosen],
    )
    return narrowed, replace(inputs, sources=[inputs.sources[index] for index in chosen])
