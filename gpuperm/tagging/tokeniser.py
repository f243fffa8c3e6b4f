"""Cutting raw text into words."""

from collections.abc import Collection, Mapping, Sequence

from gpuperm.base import limits
from gpuperm.base.errors import InputError, require
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.corpus.raw_text import read_segments, untagged
from gpuperm.corpus.reader import Reader
from gpuperm.corpus.scanning.sanity import warn_of_lengths
from gpuperm.corpus.treebank import Document
from gpuperm.corpus.writer import document_of
from gpuperm.typology.languages import language


class Tokeniser:
    """Moses's rules, then the splits of a treebank's multiword tokens."""

    def __init__(self, code: str | None, contractions: Mapping[str, Sequence[str]]) -> None:
        moses = require("sacremoses", extra="text")
        self.moses = moses.MosesTokenizer(lang=language(code).code if code else "en")
        self.contractions = contractions
        self.seen: dict[str, list[str]] = {}

    def __call__(self, line: str) -> list[str]:
        # Moses is slow and a text repeats itself, so each run of non-spaces is tokenised once.
        if len(self.seen) > 1_000_000:
            self.seen.clear()
        words = []
        for chunk in line.split():
            if chunk not in self.seen:
                tokens = self.moses.tokenize(chunk.replace("’", "'"), escape=False) if not chunk.isalpha() else [chunk]
                self.seen[chunk] = [word for token in tokens for word in self.contractions.get(token.lower(), [token])]
            words += self.seen[chunk]
        return words


def read_raw_text(
    path: PathLike,
    reader: Reader,
    code: str | None,
    contractions: Mapping[str, Sequence[str]],
    *,
    tags: Collection[str] = (),
) -> Document:
    """`tags` are those that the text may already have."""
    segments = read_segments(path, reader, expected=tags)
    if segments.words is not None:
        return segments.words
    sentences = list(map(Tokeniser(code, contractions), segments.lines))
    for number, words in enumerate(sentences, 1):
        if len(words) > limits.SENTENCE_WORDS:
            cause = f"sentence {number} has more than {limits.SENTENCE_WORDS:,} words."
            raise InputError(cause, "Write one sentence a line.", file=segments.name)
    if not any(sentences):
        raise InputError("holds no sentences.", "Write one sentence a line.", file=segments.name)
    if segments.ids and (empty := sentences.count([]) - len(segments.joined)):
        log.warning("%s: %d verses are empty and are left out.", segments.name, empty)
    kept = [index for index, words in enumerate(sentences) if words]
    document = document_of(untagged(sentences[index] for index in kept), segments.name)
    warn_of_lengths(document.text.lengths, segments.name, [index + 1 for index in kept])
    if segments.ids is None:
        return document
    # The ids stay with their verses, so that the tagged text can still be matched with its translation.
    names = [f"# sent_id = {segments.ids[index].replace(' ', '_')}\n" for index in kept]
    blocks = [name + block.partition("\n")[2] for name, block in zip(names, document.blocks, strict=True)]
    return Document(document.name, document.text, blocks)
