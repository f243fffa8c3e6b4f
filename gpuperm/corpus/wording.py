"""Phrases that several messages about files share."""

HOW_TO_LEARN_TAGS = (
    "Give transfer a word list as --lexicon, a Bible as --bible, or glossed or tagged text as --target. "
    "For a widely written language, --encoder xlm-roberta-base needs none of these."
)
HOW_TO_TAG = (
    f"{HOW_TO_LEARN_TAGS}\nThen parse with that run as --model. "
    "Or tag it first: gpuperm tag --train TAGGED --input TEXT --output OUT.conllu."
)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
