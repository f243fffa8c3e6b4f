"""Training one parser or, when the sources vote, one for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuperm.base.scope import only, updated
from gpuperm.base.settings import Settings
from gpuperm.corpus.columns import PREDICTED
from gpuperm.corpus.guidelines import Guidelines
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.methods.ranking import similarity_weights
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import Parser, TrainingSet
from gpuperm.parsing.voting import Committee
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.runner import Runner, numbered
from gpuperm.writers.writer import Pass

_SELF_TRAINING_WORDS = 200_000


def guidelines_for(own: Trees | None, settings: Settings) -> Guidelines | None:
    if not settings.ud_rules:
        return None
    return Guidelines.shown_by(own) if own else Guidelines()


def votes(job: Job) -> bool:
    return job.settings.mix == "vote" and len(job.sources) > 1


def by_member(job: Job, passes: Sequence[Pass]) -> list[Sequence[Pass]]:
    if not votes(job):
        return [passes]
    return [[part for part in passes if part.source is source.treebank] for source in job.sources]


def training_set_of(passes: Sequence[Pass]) -> TrainingSet:
    return TrainingSet(harmonised([part.trees() for part in passes]))


@dataclass(frozen=True, eq=False)
class Trainer:
    job: Job
    settings: Settings
    run: Runner
    prefix: str = ""
    """Of its parsers' names, in a run that has two kinds."""

    def updated(self, changes: Mapping[str, object]) -> "Trainer":
        return replace(self, settings=updated(self.settings, changes))

    def train(self, name: str, training_sets: Sequence[TrainingSet], *, adapt: bool = True) -> Parser:
        """With `adapt`, the parser is then adapted to the target's text."""
        kind, text, members = PARSERS[self.settings.parser], self.job.target.text, []
        settings = only(self.settings, {"parser", *kind.uses})
        for own, examples in zip(numbered(self.prefix + name, len(training_sets)), training_sets, strict=True):
            member = self.run(own, "parser", kind.train, replace(examples, start=self.job.start), settings)
            members.append(member.adapted_to(TaggedText.join(self.job.texts)) if self.job.texts and adapt else member)
        guidelines = guidelines_for(training_sets[0].own, self.settings)
        if len(members) == 1 or text is None:
            return members[0].following(guidelines)
        # Likeness is measured before reordering: afterwards every source has been made to look alike.
        weights = similarity_weights([part.treebank.text for part in self.job.sources], text)
        return Committee(members, weights.tolist()).following(guidelines)

    def self_train(self, name: str, training_sets: Sequence[TrainingSet], parser: Parser) -> Parser:
        """Train again, with `parser`'s parses of the target's text added to each training set."""
        for text in self.job.texts:
            parses = parser.parse(text.select(text.sample(_SELF_TRAINING_WORDS, np.random.default_rng(0))))
            parses = replace(parses, text=parses.text.without_evidence().without(PREDICTED))
            training_sets = [examples.plus(parses) for examples in training_sets]
        return self.train(name, training_sets)
