"""Phrases that several messages about files share."""

HOW_TO_TAG = (
    "Tag it first: gpuperm tag --train TAGGED --input TEXT --output OUT.conllu. "
    "Or parse it with a --model that transfer made from tagged words, or with --encoder xlm-roberta-base."
)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
