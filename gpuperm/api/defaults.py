"""The method and the parser of a run whose user has named none. They depend on what the files hold."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpuperm.base.progress import log
from gpuperm.base.scope import changed, updated
from gpuperm.base.settings import Settings
from gpuperm.corpus.tag_names import is_universal
from gpuperm.corpus.treebank import Document, Treebank
from gpuperm.parsing import BUILTIN_KIND
from gpuperm.pipeline.raw import is_untagged
from gpuperm.readers.schemes import schemes_of

_ONLY_THE_BLEND = ("blend", "divergence", "wals", "order.features", "order.fit_words", "order.fit_iterations")


def with_best_method(
    settings: Settings, sources: Sequence[Treebank], texts: Sequence[Document | None], *, raw: bool = False
) -> Settings:
    """`texts` are the target's, which may have other `raw` text."""
    # The blend stays for a user who has set it up, or has allowed no other treebank.
    has_options = any(key.startswith(_ONLY_THE_BLEND) for key in changed(settings)) or settings.library == "none"
    if "method" in settings.model_fields_set or has_options or not (sources and (raw or any(texts))):
        return settings
    has_relations = all(source.trees.has_relations for source in sources)
    return updated(settings, {"method": "parsed"}) if has_relations and _follow_ud(sources, texts) else settings


def with_final_parser(settings: Settings, sources: Sequence[Treebank], texts: Sequence[Document | None]) -> Settings:
    if settings.model_fields_set & {"parser", "final_parser"} or not (sources and _follow_ud(sources, texts)):
        return settings
    return updated(settings, {"final_parser": BUILTIN_KIND})


def _follow_ud(sources: Sequence[Treebank], texts: Sequence[Document | None]) -> bool:
    """The built-in parser's trees would be at odds with any other scheme."""
    tagged = [own for own in (*sources, *texts) if own and own.blocks and not is_untagged(own)]
    return all(is_universal(own.text.tagset) for own in tagged) and all(
        schemes_of(own.trees.relation_names) == {"UD"} for own in sources if own.trees.has_relations and own.blocks
    )


def preferring_universal(settings: Settings, options: Mapping[str, Any], *, needed_for: str | None) -> Settings:
    """The parser stays if the user named it. A config's perceptron gives way only where it cannot do the job."""
    if "parser" in options or settings.parser != Settings().parser:
        return settings
    if "parser" in settings.model_fields_set:
        if not needed_for:
            return settings
        log.warning("the config's %s does not apply to %s, so the universal parser runs.", settings.parser, needed_for)
    return updated(settings, {"parser": BUILTIN_KIND})
