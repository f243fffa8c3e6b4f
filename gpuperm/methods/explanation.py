"""What a reordering did, in words that a linguist can check."""

from gpuperm.corpus.relations import as_ud2, precedence_rates
from gpuperm.corpus.treebank import Positions, Trees

_WORDING = {
    "obj": ("objects", "their verb"),
    "iobj": ("indirect objects", "their verb"),
    "nsubj": ("subjects", "their predicate"),
    "obl": ("obliques", "their predicate"),
    "aux": ("auxiliaries", "their verb"),
    "cop": ("copulas", "their predicate"),
    "case": ("adpositions", "their noun"),
    "amod": ("adjectives", "their noun"),
    "det": ("determiners", "their noun"),
    "nummod": ("numerals", "their noun"),
    "nmod": ("nominal modifiers", "their noun"),
    "acl": ("adnominal clauses", "their noun"),
    "mark": ("subordinators", "their clause's head"),
    "advmod": ("adverbs", "their head"),
}
_NOTABLE_CHANGE = 0.15
_MOST_CHANGES = 6
_SMALLEST_SHARE = 0.005
_FEWEST_TO_TELL = 10


def what_moved(trees: Trees, positions: Positions | None) -> list[str]:
    """The relations that changed sides most, the frequent ones first."""
    if positions is None:
        return []
    trees = as_ud2(trees)
    before, after = precedence_rates(trees), precedence_rates(trees.reordered(positions))
    fewest = _SMALLEST_SHARE * trees.text.words
    changes = {name: abs(after[name][1] - before[name][1]) for name in after if after[name][0] >= fewest}
    notable = sorted(
        (name for name in changes if changes[name] >= _NOTABLE_CHANGE), key=lambda name: -changes[name] * after[name][0]
    )
    notes = []
    for name in notable[:_MOST_CHANGES]:
        dependents, head = _WORDING.get(name, (f"{name} dependents", "their head"))
        notes.append(f"{dependents} now precede {head} {after[name][1]:.0%} of the time (was {before[name][1]:.0%})")
    return notes or [f"no common relation changed sides by {100 * _NOTABLE_CHANGE:.0f} points or more"]


def order_found(parses: Trees) -> list[str]:
    """Where the common relations stand in a parser's own trees."""
    rates, notes = precedence_rates(as_ud2(parses)), []
    for name, (dependents, head) in _WORDING.items():
        count, before = rates.get(name, (0, 0.0))
        if count >= max(_FEWEST_TO_TELL, _SMALLEST_SHARE * parses.text.words):
            side = "precede" if before >= 0.5 else "follow"
            notes.append(f"{dependents} {side} {head} {max(before, 1 - before):.0%} of the time")
    return notes
