"""The ladder of Rasooli & Collins (2017): baseline, clusters, lexicalisation, projection."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuperm.base.config import merged
from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.base.storage import digest
from gpuperm.base.writing import write_text
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.corpus.writer import Pass, document_of, parsed_text
from gpuperm.experiment import keys
from gpuperm.experiment.job import Job
from gpuperm.experiment.ladder.inputs import LexicalInputs
from gpuperm.experiment.ladder.resources import Resources
from gpuperm.experiment.run_folder import RunFolder
from gpuperm.lexical import projection
from gpuperm.parsing import parser as parsing
from gpuperm.parsing.lexicon import Forms, Lexicon
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.perceptron import PerceptronParser
from gpuperm.parsing.self_training import own_parses
from gpuperm.sources.mixing import mixed
from gpuperm.sources.reordering import Reordering

_SOURCE_BEAM = 4


@dataclass(frozen=True, eq=False)
class Lesson:
    """Training trees, with each word in the target language where that is known."""

    trees: Trees
    glosses: Forms

    def plus(self, target_trees: Trees) -> "Lesson":
        return Lesson(harmonised([self.trees, target_trees]), np.concatenate([self.glosses, target_trees.text.forms]))

    def train(self, settings: Settings, lexicon: Lexicon | None) -> PerceptronParser:
        return PerceptronParser.train(parsing.Lesson(self.trees, lexicon, self.glosses), settings)


def climb(job: Job, inputs: LexicalInputs, reorderings: Sequence[Reordering], folder: RunFolder) -> dict[str, Parser]:
    """A parser for each rung that is switched on. Each rung builds on those before it."""
    options = job.settings.lexical
    settings = Settings(**merged(job.settings.model_dump(), {"perceptron.epochs": options.epochs}))
    resources = Resources(job, inputs, folder)
    passes = list(mixed(reorderings, job.target.text, settings))
    trees = harmonised([part.trees() for part in passes])
    lesson, lexicon = (
        Lesson(trees, np.full(trees.text.words, "", dtype=object)),
        Lexicon(monolingual=resources.monolingual_clusters()),
    )
    parsers: dict[str, Parser] = {}

    def rung(name: str, first: Callable[[], tuple[Lesson, PerceptronParser]]) -> None:
        def train(_: Path) -> Parser:
            log.info("training the %s parser.", name)
            taught, parser = first()
            if not settings.self_train:
                return parser
            return taught.plus(own_parses(parser, resources.target.document.text)).train(settings, lexicon)

        texts = [
            trees.digest,
            resources.target.document.text.digest,
            [source.trees.digest for source in job.sources],
            resources.key,
        ]
        key = digest(
            texts, lesson.glosses, vars(lexicon), keys.parser_key(settings), options.model_dump(), settings.self_train
        )
        parsers[name] = folder.parser(name, key, train, device=settings.device)

    rung("baseline", lambda: (lesson, lesson.train(settings, None)))
    if options.clusters:
        lexicon = replace(lexicon, cross_lingual=resources.cross_lingual_clusters())
        rung("clusters", lambda: (lesson, lesson.train(settings, Lexicon(False, lexicon.cross_lingual))))
    if options.lexicalise:
        lesson = Lesson(trees, np.concatenate([_glosses(part, job, resources) for part in passes]))
        _write_trees(
            resources.place / "lexicalised.conllu",
            replace(trees, text=replace(trees.text, forms=np.where(lesson.glosses == "", "_", lesson.glosses))),
        )
        rung("lexicalised", lambda: (lesson, lesson.train(settings, lexicon)))
    if options.project:
        rung(
            "projected",
            lambda: _density_driven(
                lesson, _projected(job, inputs, resources, settings, lexicon), settings, lexicon, resources.place
            ),
        )
    return parsers


def _glosses(part: Pass, job: Job, resources: Resources) -> Forms:
    dictionary = resources.bitexts[job.sources.index(part.source)].to_target
    return np.array([dictionary.get(form.lower(), "") for form in part.trees().text.forms.tolist()], dtype=object)


def _projected(job: Job, inputs: LexicalInputs, resources: Resources, settings: Settings, lexicon: Lexicon) -> Trees:
    target = resources.target.tagged(resources.target_sentences, (texts.parallel.target for texts in inputs.sources))
    starts = dict(zip(resources.target_sentences, target.offsets.tolist(), strict=False))
    # Every projected arc is only as good as the source's parse, so that parser gets a beam in any case.
    careful, evidence = job.settings.model_copy(update={"beam": max(settings.beam, _SOURCE_BEAM)}), []
    for treebank, language, bitext, texts in zip(
        job.sources, resources.sources, resources.bitexts, inputs.sources, strict=True
    ):
        text: TaggedText = language.tagged(bitext.source, [texts.parallel.source])
        supervised = PerceptronParser.train(
            parsing.Lesson(treebank.trees, Lexicon(cross_lingual=lexicon.cross_lingual)), careful
        )
        # A target sentence that occurs twice takes the links of its last occurrence.
        pairs = {
            starts[words]: (start, links)
            for words, start, links in zip(bitext.target, text.offsets.tolist(), bitext.links, strict=False)
        }
        flat = np.array(
            [(ours + i, theirs + j) for theirs, (ours, links) in pairs.items() for i, j in links], dtype=np.int64
        )
        evidence.append(projection.Evidence(supervised.parse(text), *flat.reshape(-1, 2).T))
    partial = projection.project(evidence, target)
    _write_trees(resources.place / "projected.partial.conllu", partial)
    return partial


def _density_driven(
    lesson: Lesson, partial: Trees, settings: Settings, lexicon: Lexicon, place: Path
) -> tuple[Lesson, PerceptronParser]:
    """Each tier is completed by the parser that all denser ones have trained."""
    parser, added = lesson.train(settings, lexicon), []
    for sentences in projection.tiers(partial, settings.lexical.densities, settings.lexical.projected_sentences):
        tier = partial.select(sentences)
        log.info(
            "projection: %s sentences with %.0f%% of their heads.",
            f"{len(tier):,}",
            100 * projection.densities(tier).mean(),
        )
        added.append(projection.completed(tier, parser.predict(tier.text, tier)))
        lesson = lesson.plus(added[-1])
        parser = lesson.train(settings, lexicon)
    if added:
        _write_trees(place / "projected.conllu", harmonised(added))
    return lesson, parser


def _write_trees(path: Path, trees: Trees) -> None:
    write_text(path, parsed_text(document_of(trees.text), trees))
