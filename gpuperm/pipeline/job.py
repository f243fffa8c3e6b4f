"""All that a run starts from, checked before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError, listing
from gpuperm.base.progress import log
from gpuperm.base.scope import updated
from gpuperm.base.settings import Settings
from gpuperm.corpus.relations import ud_version
from gpuperm.corpus.tags import check_shared_tags, is_universal
from gpuperm.corpus.treebank import Document, Treebank
from gpuperm.lexical.translations import Translation, sharing_properties
from gpuperm.methods import METHODS
from gpuperm.methods.method import Method, Need, Source, Target
from gpuperm.methods.mixing import GUIDED_MIXES
from gpuperm.methods.stored import Stored
from gpuperm.methods.unchanged import Unchanged
from gpuperm.order.library import chosen_library
from gpuperm.order.model import OrderModel
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import Parser
from gpuperm.pipeline.held_out import kept_apart, unscored
from gpuperm.typology.facts import read_statements
from gpuperm.typology.lookup import source_languages, source_typology, target_typology


@dataclass(frozen=True, eq=False)
class Job:
    settings: Settings
    method: Method
    sources: list[Source]
    target: Target
    document: Document | None
    """The target's text without the sentences of `test`. It holds trees only if the method needs them."""
    test: Treebank | None
    translations: Sequence[Translation]
    """One for each source, or none."""
    start: Parser | None
    """The pretrained parser, if there is one, after reading the target's text."""
    consulted: set[str]
    """The settings that went into the above."""


def needs_trees(settings: Settings) -> bool:
    return Need.TREES in METHODS[settings.method].needs


def prepare(
    settings: Settings,
    treebanks: Sequence[Treebank],
    document: Document | None,
    *,
    test: Treebank | None = None,
    models: Sequence[OrderModel] = (),
    translations: Sequence[Translation] = (),
) -> Job:
    """Given `models`, they are sampled from in place of a method."""
    choose_device(settings.device)
    method, consulted = (Stored(models), set()) if models else (METHODS[settings.method](), {"method"})
    if not treebanks:
        method, consulted = Unchanged(), set()
    start = PARSERS[settings.parser].pretrained(settings)
    if not (treebanks or start):
        raise InputError(f"--parser {settings.parser} has no source to learn from.", "Give --source a treebank.")
    if not PARSERS[settings.parser].reads_words and translations:
        raise InputError("only the perceptron parser has word features.", "Use --parser perceptron with --parallel.")
    _check_tags(treebanks, document, test)
    for side in filter(None, (document, test, *treebanks)):
        check_shared_tags(start.labels.tags if start else side.text.tagset, side.text, file=side.name, quiet=True)
    if document and test:
        document, test = kept_apart(document, test)
    wanted, text = method.needs | method.takes, document.text if document else None

    # Given text, WALS is consulted only when pointed at, so that naming a language starts no download.
    asked = Need.TYPOLOGY in method.needs or settings.wals or settings.typology or text is None
    typology = target_typology(settings) if Need.TYPOLOGY in wanted and asked else None
    if typology:
        from_atlas = settings.target_language and (settings.wals or not typology.stated)
        consulted |= {"typology", "wals", "target_language"} if from_atlas else {"typology"}
        of_source = (
            Need.SOURCE_TYPOLOGY not in wanted and read_statements(settings.typology, encoding=settings.encoding)[0]
        )
        if idle := sorted(typology.stated - set(method.facts)) + ["the source"] * bool(of_source):
            log.warning("what is stated of %s does not apply to --method %s.", listing(idle), settings.method)
    elif Need.TYPOLOGY in wanted and text and (settings.wals or settings.target_language):
        log.info("given text, WALS is consulted only with both --wals and --target-language.")
    # A library knows only universal tags.
    with_library = Need.LIBRARY in wanted and all(is_universal(bank.text.tagset) for bank in treebanks if bank.blocks)
    if with_library:
        consulted |= {"library"} if settings.library == "none" else {"library", "exclude"}
    target = Target(text, typology, chosen_library(settings) if with_library else ())
    method.check(settings, target)
    for name, needs_text in (
        (f"--mix {settings.mix}", settings.mix in GUIDED_MIXES),
        ("filter.lowest_perplexity", settings.filter.lowest_perplexity < 1),
        ("--parallel", translations),
    ):
        if needs_text and text is None:
            raise InputError(f"{name} needs text in the target language.", "Give --target.")

    codes = source_languages(len(treebanks), settings)
    selecting = len(translations) > 1 and settings.source_language and settings.target_language
    described = selecting or Need.SOURCE_TYPOLOGY in wanted
    known = [source_typology(*pair, settings) if described else None for pair in zip(treebanks, codes, strict=True)]
    consulted |= {"source_language", "wals"} if described and (settings.wals or not settings.typology) else set()
    chosen: Sequence[int] = range(len(treebanks))
    if selecting:
        chosen = sharing_properties(known, typology or target_typology(settings), settings.lexical.shared_properties)
        consulted |= {"typology", "lexical.shared_properties"}
        log.info("sources chosen by WALS properties: %s.", listing(treebanks[index].name for index in chosen))
    if len(models) not in (0, 1, len(chosen), len(treebanks)):
        cause = f"the model file holds {len(models)} models for {len(treebanks)} sources."
        raise InputError(cause, "Give the sources it was made for.")
    stored = dict(zip(chosen, models, strict=True)) if len(models) == len(chosen) else {}
    sources = [
        Source(treebanks[at], known[at], stored=stored.get(at, models[at % len(models)]) if models else None)
        for at in chosen
    ]
    settings = updated(settings, {"order.features": models[0].features}) if models else settings
    translations = [translations[at] for at in chosen if translations]
    return Job(
        settings,
        method,
        sources,
        target,
        document,
        test,
        translations,
        start.knowing(text) if start and text else start,
        consulted,
    )


def _check_tags(sources: Sequence[Treebank], document: Document | None, test: Treebank | None) -> None:
    filled = [source for source in sources if len(source.text)]
    for other in filled[1:]:
        check_shared_tags(filled[0].text.tagset, other.text, file=other.name, quiet=True)
    tags = {tag for source in filled for tag in source.text.tagset}
    for side in filter(None, (document, test) if tags else ()):
        check_shared_tags(tags, side.text, file=side.name, quiet=side is test and document is not None)
    if document and {1, 2} <= {document.text.ud_version, *(ud_version(source.trees) for source in filled)}:
        log.info("these files mix UD 1 and UD 2; CONJ is read as CCONJ, and relations are mapped.")
    for source in filled:
        # A few short sentences, such as a bare number, turn up in any two treebanks.
        if test and len(unscored(test.text, source.text)) < 0.9 * len(test.text):
            log.warning("%s holds sentences of the test file, so the scores are too high.", source.name)
