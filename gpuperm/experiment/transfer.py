"""The main job: reorder, train on the original and on the synthetic trees, parse, and score."""

from collections.abc import Sequence
from pathlib import Path

import yaml

from gpuperm.base.reading import PathLike
from gpuperm.base.settings import Settings
from gpuperm.base.storage import digest
from gpuperm.base.writing import write_json, write_text
from gpuperm.corpus.treebank import Trees
from gpuperm.corpus.writer import parsed_text, synthetic_text
from gpuperm.evaluation.scores import Attachments, Scores
from gpuperm.experiment import keys
from gpuperm.experiment import run_folder as names
from gpuperm.experiment.job import Job
from gpuperm.experiment.ladder.inputs import LexicalInputs, selected
from gpuperm.experiment.ladder.rungs import climb
from gpuperm.experiment.report.page import log_bigrams
from gpuperm.experiment.report.pair_data import describe_pair
from gpuperm.experiment.run_folder import RunFolder
from gpuperm.order.model import load_models, save_models
from gpuperm.parsing.choice import train_parser
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.self_training import with_own_parses
from gpuperm.sources.committee import committee
from gpuperm.sources.mixing import mixed, training_trees
from gpuperm.sources.reordering import WITHOUT_MODEL, Reordering


def run_transfer(job: Job, lexical: LexicalInputs | None, folder: RunFolder, save_model: PathLike | None) -> Scores:
    if lexical is not None:
        job, lexical = selected(job, lexical)
    settings, text = job.settings, job.target.text
    reorderings = _reorder(job, folder)
    if save_model is not None:
        save_models([part.model for part in reorderings if part.model], save_model)
    write_text(folder.path / names.CONFIG, yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False))
    write_text(folder.path / names.SYNTHETIC, synthetic_text(job.sources, mixed(reorderings, text, settings)))
    trees = training_trees(mixed(reorderings, text, settings))

    parsers = {}
    if job.test is not None:
        unchanged = [Reordering.unchanged(source) for source in job.sources]
        parsers["original"] = _train_on("original", unchanged, job, keys.baseline_of(settings), folder)
    parsers["synthetic"] = _train_on("synthetic", reorderings, job, settings, folder)
    if lexical is not None:
        parsers |= climb(job, lexical, reorderings, folder)
    elif settings.self_train and text is not None:
        parsers["self_trained"] = _train(
            "self_trained", with_own_parses(trees, parsers["synthetic"], text), settings, folder
        )

    final = list(parsers)[-1]
    parsers[final].save(
        folder.path / "parser", {"stage": final, "sources": [Path(source.name).name for source in job.sources]}
    )
    if job.document is None:
        (folder.path / names.PARSED_TARGET).unlink(missing_ok=True)
    else:
        write_text(
            folder.path / names.PARSED_TARGET, parsed_text(job.document, parsers[final].parse(job.document.text))
        )
    metrics = _score(job, parsers, folder)
    if metrics and lexical is not None:
        metrics["lexical"] = metrics[final]
    if metrics:
        write_json(folder.path / names.METRICS, metrics)
    else:
        (folder.path / names.METRICS).unlink(missing_ok=True)
    description = describe_pair(job, reorderings, trees, metrics)
    names.RUN_FORMAT.save_json(folder.path / names.RUN, description)
    log_bigrams(description, folder.path / "tensorboard" / "order")
    return metrics


def _reorder(job: Job, folder: RunFolder) -> list[Reordering]:
    path, logs = folder.path / names.ORDER_MODEL, folder.path / "tensorboard" / "order"
    if job.models is None and job.settings.method in WITHOUT_MODEL:
        reorderings = job.reorder()
        path.unlink(missing_ok=True)
        return reorderings
    made: list[Reordering] = []

    def make() -> None:
        made.extend(job.reorder(logs=logs))
        save_models([part.model for part in made if part.model], path)

    data = [
        part.digest for part in (*(source.trees for source in job.sources), job.target.text, job.oracle_trees) if part
    ]
    key = digest(data, keys.reordering_key(job.settings), *(model.weights for model in job.models or []))
    folder.stage("order model", key, [path], make)
    return made or job.reorder(models=load_models(path))


def _train_on(name: str, reorderings: Sequence[Reordering], job: Job, settings: Settings, folder: RunFolder) -> Parser:
    text = job.target.text
    if settings.mix != "vote" or text is None:
        return _train(name, training_trees(mixed(reorderings, text, settings)), settings, folder)
    members = [
        _train(f"{name}-{number}", training_trees(mixed([part], text, settings)), settings, folder)
        for number, part in enumerate(reorderings, 1)
    ]
    return committee(members, reorderings, text)


def _train(name: str, trees: Trees, settings: Settings, folder: RunFolder) -> Parser:
    def train(place: Path) -> Parser:
        return train_parser(trees, settings, folder=place, logs=folder.path / "tensorboard" / name)

    return folder.parser(name, digest(trees.digest, keys.parser_key(settings)), train, device=settings.device)


def _score(job: Job, parsers: dict[str, Parser], folder: RunFolder) -> Scores:
    """The only place where the test file's trees are looked at."""
    metrics: Scores = {}
    found: dict[str, Attachments] = {}
    for stale in folder.path.glob("test/*.parsed.conllu"):
        stale.unlink()
    if job.test is None:
        return metrics
    for name, parser in parsers.items():
        parsed = parser.parse(job.test.text)
        write_text(folder.path / "test" / f"{name}.parsed.conllu", parsed_text(job.test, parsed))
        attachments = Attachments.of(job.test.trees, parsed)
        metrics[name] = attachments.summary() | {
            "by_relation": attachments.by_relation(),
            "by_tag_pair": attachments.by_tag_pair(),
        }
        if found:
            metrics[name]["against_original"] = attachments.against(found["original"])
            metrics[name]["against_previous"] = attachments.against(list(found.values())[-1])
        found[name] = attachments
    return metrics
