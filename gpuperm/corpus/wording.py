"""Phrases that several messages about files share."""

HOW_TO_LEARN_TAGS = (
    "Give transfer a word list as --lexicon, a Bible as --bible, or glossed or tagged text as --target. "
    "For a widely written language, --encoder xlm-roberta-base needs none of these."
)
HOW_TO_TAG = (
    f"{HOW_TO_LEARN_TAGS}\nThen parse with that run as --model. "
    "Or tag it first: gpuperm tag --train TAGGED --input TEXT --output OUT.conllu."
)
RELATION_WORDING = {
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
"""What its dependents are called, and their head."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
