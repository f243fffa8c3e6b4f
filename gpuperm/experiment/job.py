"""The inputs of a reordering, read and checked before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.corpus.reader import Location, Reader, each_of, files_of
from gpuperm.corpus.relations import ud_version
from gpuperm.corpus.tags import check_shared_tags
from gpuperm.corpus.treebank import Document, Treebank, Trees
from gpuperm.order.library import load_library
from gpuperm.order.model import OrderModel
from gpuperm.sources.explanation import what_moved
from gpuperm.sources.reordering import WITHOUT_MODEL, Reordering, Target, reorder, supervised_model
from gpuperm.typology.lookup import source_languages, target_typology


@dataclass(frozen=True, eq=False)
class Job:
    settings: Settings
    sources: list[Treebank]
    document: Document | None
    target: Target
    models: Sequence[OrderModel] | None
    oracle_trees: Trees | None
    """The target's trees, read only for the method `oracle`."""
    test: Treebank | None

    @classmethod
    def read(
        cls,
        source: Location,
        target: Location | None,
        settings: Settings,
        *,
        models: Sequence[OrderModel] | None = None,
        test: Location | None = None,
        allow_empty: bool = False,
    ) -> "Job":
        locations = each_of(source)
        if not locations:
            raise InputError("there is no source.", "Give --source a treebank.")
        if [str(path) for path in files_of([source, target or [], test or []], tag_files=True)].count("-") > 1:
            raise InputError("standard input is named twice.", "Give a file for one of them.")
        if models is not None and len(models) not in (1, len(locations)):
            raise InputError(
                f"the model file holds {len(models)} models for {len(locations)} sources.",
                "Give the sources it was made for.",
            )
        choose_device(settings.device)
        source_languages(len(locations), settings)
        tuning = models is None
        typology = (
            target_typology(settings) if tuning and uses_typology(settings, has_text=target is not None) else None
        )
        check_requirements(settings, has_text=target is not None, has_typology=typology is not None, tuning=tuning)
        if tuning and settings.method == "blend":
            load_library(settings.library)

        reader = Reader(settings)
        sources = [reader.treebank(part, allow_empty=allow_empty and settings.mix == "all") for part in locations]
        tags = {tag for treebank in sources for tag in treebank.text.tagset}
        oracle = reader.treebank(target) if target is not None and tuning and settings.method == "oracle" else None
        document = oracle or (None if target is None else reader.document(target, expected=tags))
        gold = None if test is None else reader.treebank(test)
        for other in sources[1:]:
            if len(other.text) and len(sources[0].text):
                check_shared_tags(sources[0].text.tagset, other.text, file=other.name, quiet=True)
        for other_side in filter(None, (document, gold) if tags else ()):
            check_shared_tags(
                tags, other_side.text, file=other_side.name, quiet=other_side is gold and document is not None
            )
        if document and {1, 2} <= {document.text.ud_version, *(ud_version(treebank.trees) for treebank in sources)}:
            log.info("these files mix UD 1 and UD 2; CONJ is read as CCONJ, and relations are mapped.")
        known = Target(document.text if document else None, typology)
        return cls(settings, sources, document, known, models, oracle.trees if oracle else None, gold)

    def reorder(self, *, models: Sequence[OrderModel] | None = None, logs: Path | None = None) -> list[Reordering]:
        """Each source reordered; what was learned is said as it is."""
        models = models or self.models
        if models is None and self.oracle_trees is not None:
            models = [supervised_model(self.oracle_trees, self.settings)]
        reorderings, several = [], len(self.sources) > 1
        for number, (source, language) in enumerate(
            zip(self.sources, source_languages(len(self.sources), self.settings), strict=True)
        ):
            model = models[number % len(models)] if models else None
            own_logs = logs / f"source-{number + 1}" if logs and several else logs
            reordering = reorder(source, self.target, self.settings, model=model, language=language, logs=own_logs)
            reordering.notes.extend(what_moved(reordering.draw(0)))
            for note in reordering.notes:
                log.info("%s%s", f"{source.name}: " * several, note)
            reorderings.append(reordering)
        return reorderings


def uses_typology(settings: Settings, *, has_text: bool) -> bool:
    """Given text, the blend consults WALS only when pointed at it, so that naming a language starts no download."""
    return settings.method == "wals" or (
        settings.method == "blend" and bool(settings.wals or settings.typology or not has_text)
    )


def check_has_model(settings: Settings, *, given: bool) -> None:
    if not given and settings.method in WITHOUT_MODEL:
        raise InputError(f"--method {settings.method} has no order model to save.", "Leave out --save-model.")


def check_requirements(settings: Settings, *, has_text: bool, has_typology: bool, tuning: bool) -> None:
    method, typology = settings.method, "--target-language CODE, or --typology FILE"
    if tuning and method == "wals" and not has_typology:
        raise InputError("--method wals needs the target's features.", f"Give {typology}.")
    if tuning and method == "blend" and not (has_text or has_typology):
        raise InputError("there is nothing to reorder towards.", f"Give tagged text as --target, or {typology}.")
    needs = {
        f"--method {method}": tuning and method in ("bigram", "pos-lm", "oracle"),
        f"--mix {settings.mix}": settings.mix in ("select", "weighted", "vote"),
        "filter.lowest_perplexity": settings.filter.lowest_perplexity < 1,
    }
    for name, needs_text in needs.items():
        if needs_text and not has_text:
            raise InputError(f"{name} needs text in the target language.", "Give --target.")
    if tuning and method == "blend" and settings.order.features == "paper":
        raise InputError(
            "--method blend needs the full features.", "Set order.features to full, or use --method bigram."
        )
