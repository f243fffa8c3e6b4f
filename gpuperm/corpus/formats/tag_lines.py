"""Targets with one sentence a line: `TAG TAG ...` or `word/TAG word/TAG ...`."""

from collections.abc import Collection

from gpuperm.base import limits
from gpuperm.base.errors import InputError
from gpuperm.corpus.formats.conll import Scan, plain_block
from gpuperm.corpus.tags import is_universal

HOW_TO_TAG = "Tag it first: gpuperm tag --train TAGGED --input TEXT --output OUT.conllu, or use UDPipe or Stanza."


def recognises(text: str) -> bool:
    return True


def scan(text: str, *, file: str, skip_invalid: bool, expected: Collection[str]) -> Scan:
    found = Scan(file)
    sentences = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    sentences = [(number, tokens) for number, tokens in sentences if not _is_comment(tokens)]
    total = sum(len(tokens) for _, tokens in sentences)
    paired = 2 * sum("/" in token[1:-1] for _, tokens in sentences for token in tokens) > total
    if not paired:
        _refuse_words(sentences, expected, file)
    for number, tokens in sentences:
        if len(tokens) > limits.SENTENCE_WORDS:
            cause = f"this sentence has more than {limits.SENTENCE_WORDS:,} words."
            raise InputError(cause, "Write one sentence a line.", file=file, line=number)
        pairs = [token.rpartition("/")[::2] if paired else ("_", token) for token in tokens]
        for token, pair in zip(tokens, pairs, strict=True):
            if not all(pair):
                raise InputError(f"{token[:40]!r} has no tag.", "Write word/TAG.", file=file, line=number)
        forms, tags = map(list, zip(*pairs, strict=True))
        found.blocks.append(plain_block(forms, tags, len(found.blocks) + 1))
        found.first_lines.append(number)
        found.lengths.append(len(tokens))
        found.forms += forms
        found.tags += tags
    return found


def _is_comment(tokens: list[str]) -> bool:
    # The Penn tag set has a tag "#", so a comment is told by its lower-case words.
    return tokens[0].startswith("#") and any(token.islower() and "/" not in token for token in tokens)


def _refuse_words(sentences: list[tuple[int, list[str]]], expected: Collection[str], file: str) -> None:
    distinct = {token for _, tokens in sentences for token in tokens}
    if sum(
        len(tokens) == 2 and not is_universal(tokens[:1]) and is_universal(tokens[1:]) for _, tokens in sentences
    ) > (len(sentences) / 2):
        raise InputError("this has one word a line.", "Write one sentence a line, as word/TAG word/TAG.", file=file)
    known = {tag.upper() for tag in expected}
    tag_like = sum(token.upper() in known or (token.isascii() and token == token.upper()) for token in distinct)
    if distinct and not is_universal(distinct) and 2 * tag_like <= len(distinct):
        raise InputError("this is untagged text.", HOW_TO_TAG, file=file, line=sentences[0][0])
