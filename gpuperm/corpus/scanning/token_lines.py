"""Lines of tokens gathered into sentences: a sentence a line, or a token a line."""

import re
from collections.abc import Callable, Sequence

from gpuperm.corpus.scanning.marks import MARK, Marks
from gpuperm.corpus.scanning.request import Request
from gpuperm.corpus.scanning.scan import Scan
from gpuperm.corpus.scanning.sentences import Collector, Word, as_scan

_TOKEN = re.compile(rf"(?:{MARK.pattern})(?!\S)|\S+")
# Marks that touch the first or last token of a line, as in `<s>Kedi/NOUN ./PUNCT</s>`.
_ENCLOSED = re.compile(r"^(<s(?: [^<>]*)?>)(.*\w.*)(</s>)$")
_SENTENCE_ID = re.compile(r"(\S*\d\S*)\s+\S")


def tokens_of(line: str) -> list[str]:
    """Cut at spaces, but for those inside a mark."""
    if "<" not in line:
        return line.split()
    return [found[0] for found in _TOKEN.finditer(_ENCLOSED.sub(r"\1 \2 \3", line.strip()))]


def words_by_line(text: str) -> list[list[str]]:
    """The tokens of each line that is certainly no comment, without marks."""
    lines = (tokens_of(line) for line in text.split("\n") if not re.match(r"\s*#+\s", line))
    return [words for tokens in lines if (words := [token for token in tokens if not MARK.fullmatch(token)])]


def scan_lines(
    text: str,
    request: Request,
    kind: str,
    *,
    read: Callable[[Sequence[str], int], list[Word]],
    is_comment: Callable[[Sequence[str]], bool],
) -> Scan:
    """`read` makes words of some tokens on the numbered line."""
    lines = [(line.strip(), tokens_of(line)) for line in text.split("\n")]
    counts = [len(read(tokens, 0)) for tokens in words_by_line(text)]
    one_a_line = len(counts) > 1 and 10 * counts.count(1) >= 9 * len(counts)
    named = not one_a_line and len(counts) < 2 * sum(_has_id(line, read) for line, _ in lines)
    by_line = request.details.get("ends", "blank" if one_a_line else "line") == "line"
    collector, marks = Collector(), Marks(text)
    for number, (line, tokens) in enumerate(lines, 1):
        if line.startswith("#") and is_comment(tokens):
            collector.current.comments.append(line)
            continue
        if named and _has_id(line, read):
            collector.current.name = tokens.pop(0)
        pending: list[str] = []
        for token in [*tokens, ""]:
            if token and not MARK.fullmatch(token):
                pending.append(token)
                continue
            words = read(pending, number)
            # On a line of its own, "New York/PROPN" is one word.
            if one_a_line and len(words) > 1 and not any(word.tag for word in words[:-1]):
                words[-1].form = " ".join(word.form for word in words)
                del words[:-1]
            collector.current.words += words
            pending = []
            if mark := MARK.fullmatch(token):
                marks.apply(mark, collector)
        if not tokens or (by_line and not (marks.has_sentences and "ends" not in request.details)):
            collector.end()
    sentences = collector.finish()
    shape = "a sentence a line" if by_line else "a word a line" if one_a_line else "sentences over several lines"
    unmarked = not by_line and len(sentences) == 1 and not marks.has_sentences
    return as_scan(sentences, request, f"{kind}, {shape}", unmarked=unmarked)


def _has_id(line: str, read: Callable[[Sequence[str], int], list[Word]]) -> bool:
    found = _SENTENCE_ID.match(line)
    return found is not None and not any(word.tag for word in read([found[1]], 0))
