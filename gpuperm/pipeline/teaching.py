"""Training one parser or, when the sources vote, one for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuperm.base.scope import only
from gpuperm.base.settings import Settings
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.treebank import TaggedText
from gpuperm.corpus.writer import Pass
from gpuperm.methods.ranking import similarity_weights
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import Lesson, Parser
from gpuperm.parsing.voting import Committee
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.runner import Runner, numbered

_SELF_TRAINING_WORDS = 200_000


def votes(job: Job) -> bool:
    return job.settings.mix == "vote" and len(job.sources) > 1


def by_pupil(job: Job, passes: Sequence[Pass]) -> list[Sequence[Pass]]:
    if not votes(job):
        return [passes]
    return [[part for part in passes if part.source is source.treebank] for source in job.sources]


def lesson_of(passes: Sequence[Pass]) -> Lesson:
    return Lesson(harmonised([part.trees() for part in passes]))


@dataclass(frozen=True, eq=False)
class Teacher:
    job: Job
    settings: Settings
    run: Runner

    def train(self, name: str, lessons: Sequence[Lesson], *, reading: bool = True) -> Parser:
        """With `reading`, the parser then reads the target's text."""
        kind, text, pupils = PARSERS[self.settings.parser], self.job.target.text, []
        settings = only(self.settings, {"parser", *kind.uses})
        for own, lesson in zip(numbered(name, len(lessons)), lessons, strict=True):
            pupil = self.run(own, "parser", kind.train, replace(lesson, start=self.job.start), settings)
            pupils.append(pupil.knowing(TaggedText.join(self.job.texts)) if self.job.texts and reading else pupil)
        if len(pupils) == 1 or text is None:
            return pupils[0]
        # Likeness is measured before reordering: afterwards every source has been made to look alike.
        return Committee(pupils, similarity_weights([part.treebank.text for part in self.job.sources], text).tolist())

    def self_train(self, name: str, lessons: Sequence[Lesson], parser: Parser) -> Parser:
        """Train again, with `parser`'s parses of the target's text added to each lesson."""
        for text in self.job.texts:
            parses = parser.parse(text.select(text.sample(_SELF_TRAINING_WORDS, np.random.default_rng(0))))
            lessons = [lesson.plus(replace(parses, text=replace(parses.text, clues={}))) for lesson in lessons]
        return self.train(name, lessons)
