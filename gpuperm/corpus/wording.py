"""Phrases that several messages about files share."""

HOW_TO_TAG = "Tag it first: gpuperm tag --train TAGGED --input TEXT --output OUT.conllu, or use UDPipe or Stanza."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
