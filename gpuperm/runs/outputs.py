"""Writing what a transfer run leaves."""

import logging
from dataclasses import replace
from pathlib import Path

import yaml

from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.base.writing import write_json, write_text
from gpuperm.corpus.formats.conll import HEAD, column_of
from gpuperm.corpus.replaced import warn_of_replaced_trees
from gpuperm.corpus.treebank import Document, Treebank, Trees
from gpuperm.corpus.writer import document_of, parsed_text, synthetic_text
from gpuperm.evaluation.scores import Attachments, Scores
from gpuperm.methods.explanation import order_found
from gpuperm.order.model import save_models
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.ladder import Findings
from gpuperm.pipeline.transfer import Outcome
from gpuperm.runs import run_folder as names
from gpuperm.runs.report.page import log_bigrams, write_report
from gpuperm.runs.report.pair_data import describe_pair


def write_run(folder: Path, settings: Settings, target: Document | None, job: Job, outcome: Outcome) -> Scores:
    """`settings` and `target` are as the user gave them. Returns the scores."""
    models = [part.model for part in outcome.reorderings if part.model]
    reasons = {
        names.SYNTHETIC: job.sources,
        names.ORDER_MODEL: models,
        names.PARSED_TARGET: target,
        names.METRICS: job.test,
    }
    stale = [folder / name for name, reason in reasons.items() if not reason]
    for path in [*stale, *folder.glob("test/*.parsed.conllu"), *folder.glob("lexical/*.conllu")]:
        path.unlink(missing_ok=True)
    treebanks, (stage, parser) = [source.treebank for source in job.sources], list(outcome.parsers.items())[-1]
    if models:
        save_models(models, folder / names.ORDER_MODEL)
    write_text(folder / names.CONFIG, yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False))
    if treebanks:
        write_text(folder / names.SYNTHETIC, synthetic_text(treebanks, outcome.passes["synthetic"]))
    parser.save(folder / "parser", {"stage": stage, "sources": [Path(source.name).name for source in treebanks]})
    found: list[str] = []
    if target:
        trees = parser.parse(target.text)
        # A finished treebank often stands in for tagged text. Unfinished trees are somebody's work in progress.
        level = logging.WARNING if "_" in column_of(target.blocks, HEAD) else logging.INFO
        copy = replace(target, name=f"{names.PARSED_TARGET}, the copy of {target.name}")
        warn_of_replaced_trees(copy, trees, level=level)
        write_text(folder / names.PARSED_TARGET, parsed_text(target, trees))
        found = order_found(trees)
    for line in [*(f"in the parsed text, {note}" for note in found if job.start), *parser.advice()]:
        log.info("%s", line)
    if outcome.findings:
        _write_findings(folder / "lexical", outcome.findings)
    metrics: Scores = {}
    if job.test:
        metrics = _scored(folder / "test", job.test, outcome.parses)
        metrics |= dict.fromkeys(["lexical", "final"] if outcome.findings else ["final"], metrics[stage])
        write_json(folder / names.METRICS, metrics)
    description = describe_pair(job, outcome, metrics) | {"found": found}
    names.RUN_FORMAT.save_json(folder / names.RUN, description)
    log_bigrams(description, folder / "tensorboard" / "order")
    write_report(folder)
    return metrics


def _scored(folder: Path, test: Treebank, parses: dict[str, Trees]) -> Scores:
    metrics: Scores = {}
    earlier: list[Attachments] = []
    for name, parsed in parses.items():
        write_text(folder / f"{name}.parsed.conllu", parsed_text(test, parsed))
        found = Attachments.of(test.trees, parsed)
        metrics[name] = found.summary()
        if earlier:
            metrics[name] |= {
                "against_original": found.against(earlier[0]),
                "against_previous": found.against(earlier[-1]),
            }
        earlier.append(found)
    return metrics


def _write_findings(folder: Path, findings: Findings) -> None:
    for number, bitext in enumerate(findings.bitexts, 1):
        for name, side in (("source", bitext.ours), ("target", bitext.theirs)):
            lines = (" ".join(word.replace(" ", "_") for word in words) + "\n" for words in side)
            write_text(folder / f"source-{number}.{name}.txt", lines)
        entries = sorted(bitext.to_target.items())
        write_text(folder / f"source-{number}.dictionary.tsv", (f"{word}\t{gloss}\n" for word, gloss in entries))
    for name, trees in findings.trees.items():
        write_text(folder / f"{name}.conllu", parsed_text(document_of(trees.text), trees))
