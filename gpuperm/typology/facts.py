"""What is known of a language's word order and articles: from WALS, or as a user states it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool

from gpuperm.base.config import read_mapping
from gpuperm.base.errors import InputError, suggest
from gpuperm.base.reading import PathLike
from gpuperm.corpus.relations import as_ud2, without_subtypes
from gpuperm.corpus.treebank import Trees

BEFORE, BOTH, AFTER, PRESENT, ABSENT = "before", "both", "after", "yes", "no"
PRECEDENCE = {BEFORE: 1.0, BOTH: 0.5, AFTER: 0.0}
_ORDER = {1: BEFORE, 2: AFTER, 3: BOTH}
# An affix is no word of its own, so it counts as no article.
_ARTICLE = {1: PRESENT, 2: PRESENT, 3: ABSENT, 4: ABSENT, 5: ABSENT}
PROPERTIES: dict[str, tuple[str, dict[int, str]]] = {
    "definite_article": ("37A", _ARTICLE),
    "indefinite_article": ("38A", _ARTICLE),
    "subject": ("82A", _ORDER),
    "object": ("83A", _ORDER),
    "adposition": ("85A", {1: AFTER, 2: BEFORE, 3: BOTH, 4: BOTH}),
    "genitive": ("86A", _ORDER),
    "adjective": ("87A", _ORDER),
    "demonstrative": ("88A", {1: BEFORE, 2: AFTER, 3: BEFORE, 4: AFTER, 5: BOTH, 6: BOTH}),
    "numeral": ("89A", _ORDER),
}
"""Each property's WALS feature, and what that feature's values mean. Orders are relative to the head."""
ORDERS = tuple(name for name, (_, values) in PROPERTIES.items() if BEFORE in values.values())


@dataclass(frozen=True)
class Typology:
    name: str
    values: dict[str, str] = field(default_factory=dict)
    from_genus: frozenset[str] = frozenset()
    stated: frozenset[str] = frozenset()

    def overridden(self, stated: Mapping[str, str]) -> "Typology":
        return Typology(self.name, self.values | dict(stated), self.from_genus - stated.keys(), frozenset(stated))

    def __str__(self) -> str:
        facts = [
            f"{name.replace('_', ' ')} {value}{' (its genus)' * (name in self.from_genus)}"
            for name, value in self.values.items()
        ]
        return f"{self.name}: {', '.join(facts) or 'nothing is known'}"


def instances(trees: Trees) -> dict[str, Bool[np.ndarray, " words"]]:
    """The dependents that each order property is about, told by their relations."""
    trees = without_subtypes(as_ud2(trees))
    tagged, related = trees.text.tagged, trees.related
    of_noun, of_verb, nouns = trees.under("NOUN", "PROPN"), trees.under("VERB"), tagged("NOUN", "PROPN")
    return {
        "subject": of_verb & nouns & related("nsubj"),
        "object": of_verb & nouns & related("obj"),
        "adposition": of_noun & tagged("ADP") & related("case"),
        "genitive": of_noun & nouns & related("nmod"),
        "adjective": of_noun & tagged("ADJ") & related("amod"),
        "demonstrative": of_noun & related("det"),
        "numeral": of_noun & related("nummod"),
    }


def measured(trees: Trees, name: str) -> Typology:
    """As in WALS, an order is dominant when it is more than twice as frequent as the other."""
    rates = {kind: trees.precedes_head[words].mean() for kind, words in instances(trees).items() if words.any()}
    return Typology(
        name, {kind: BEFORE if rate > 2 / 3 else AFTER if rate < 1 / 3 else BOTH for kind, rate in rates.items()}
    )


def read_statements(path: PathLike | None, *, encoding: str | None = None) -> tuple[dict[str, str], dict[str, str]]:
    """What a user's YAML file states of the source (under `source:`) and of the target (all the rest)."""
    if path is None:
        return {}, {}
    content = read_mapping(path, encoding=encoding)
    if not content:
        raise InputError("states nothing.", 'Write lines such as "adjective: after".', file=path)
    source, target = content.pop("source", {}), content.pop("target", {})
    if not isinstance(source, dict) or not isinstance(target, dict):
        raise InputError(
            "source and target hold properties.", 'Indent lines such as "adjective: after" below them.', file=path
        )
    return _statements(source, path), _statements(content | target, path)


def _statements(stated: Mapping[object, object], path: PathLike) -> dict[str, str]:
    by_feature = {feature.lower(): name for name, (feature, _) in PROPERTIES.items()}
    found = {}
    for key, given in stated.items():
        name = by_feature.get(str(key).lower(), str(key).lower().replace("-", "_").replace(" ", "_"))
        if name not in PROPERTIES:
            raise InputError(f"unknown property {key}.", suggest(name, PROPERTIES), file=path)
        meanings = {"true": PRESENT, "false": ABSENT} | {
            str(code): value for code, value in PROPERTIES[name][1].items()
        }
        found[name] = meanings.get(str(given).lower(), str(given).lower())
        if found[name] not in (valid := set(PROPERTIES[name][1].values())):
            raise InputError(f"{key} cannot be {str(given)[:40]!r}.", suggest(found[name], valid), file=path)
    return found
