"""What the report shows of the target: parsed sentences, the learning curve, and the user's doubtful arcs."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from gpuperm.annotation.pipeline import Pipeline
from gpuperm.base.progress import only_errors
from gpuperm.base.scope import only
from gpuperm.corpus.sentence_ids import sentence_id
from gpuperm.corpus.treebank import Treebank, Trees
from gpuperm.evaluation.scores import Attachments
from gpuperm.pipeline.own_trees import Review
from gpuperm.runs.report.pair_data import drawable

Row = dict[str, Any]
_SAMPLES, _SAMPLE_LENGTH, _LONGEST_SAMPLE = 6, 11, 40
_WORDS_TO_ADAPT_TO = 2000
_LEAST_DOUBT = np.log(10)
_MOST_DOUBTS = 100


def parsed_samples(pipeline: Pipeline, trees: Trees, given: Bool[np.ndarray, " words"]) -> list[Row]:
    """Sentences of a readable length, first those that have no head `given` by the user."""
    text = trees.text
    begun = np.bincount(text.sentence_of[given], minlength=len(text)) > 0
    ranked = np.lexsort((abs(text.lengths - _SAMPLE_LENGTH), begun))
    if not len(chosen := ranked[((text.lengths <= _LONGEST_SAMPLE) & trees.whole)[ranked]][:_SAMPLES]):
        return []
    some = text.select(text.sample(_WORDS_TO_ADAPT_TO, np.random.default_rng(0)))
    with only_errors():
        scorer = replace(pipeline, settings=only(pipeline.settings, {"device"})).scorer_of(some)
    samples = [drawable(trees.select(chosen[[at]])) for at in range(len(chosen))]
    if scorer:
        probabilities = scorer.probabilities(shown := trees.select(chosen))[0].heads
        probabilities = np.where(given[text.words_of(chosen)], 1, probabilities).round(2)
        for sample, own in zip(samples, np.split(probabilities, shown.text.offsets[1:-1]), strict=True):
            sample["chances"] = own.tolist()
    return samples


def learning_curve(points: list[tuple[int, Attachments]]) -> list[Row]:
    return [{"trees": trees} | found.among(found.gold.attached) for trees, found in points]


def doubts(own: Treebank, review: Review) -> list[Row]:
    """The user's arcs that the parser would least have drawn, the worst first."""
    text, rows = own.text, []
    for word in np.argsort(-review.doubt, kind="stable")[:_MOST_DOUBTS].tolist():
        if review.doubt[word] < _LEAST_DOUBT:
            break
        sentence = text.sentence_of[word]
        forms = ["(root)", *text.forms[text.offsets[sentence] : text.offsets[sentence + 1]]]
        row = {"sent_id": sentence_id(own.blocks[sentence]) or "", "id": int(text.positions[word]) + 1}
        row["word"] = text.forms[word]
        for prefix, trees in (("", own.trees), ("parser_", review.parsed)):
            head, relation = int(trees.heads[word]), trees.relation_names[trees.relations[word]]
            row |= {f"{prefix}head": head, f"{prefix}head_word": forms[head], f"{prefix}relation": relation}
        rows.append(row | {"text": " ".join(forms[1:])})
    return rows
