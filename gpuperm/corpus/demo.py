"""The demo: two toy languages from one small generated grammar. No reported figure rests on it.

The source is a fragment of English. The target is invented: verb-final, with postpositions.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gpuperm.base.writing import write_text

_WORDS = {
    "NOUN": "ferry baker lantern river goat teacher basket village letter garden sailor bridge",
    "VERB": "carries finds paints follows sells watches mends greets",
    "ADJ": "red quiet old heavy small bright",
    "ADP": "near under with behind from",
    "ADV": "often slowly today again",
    "DET": "the a this every",
    "PRON": "she he it someone",
    "AUX": "can will must",
    "SCONJ": "because when",
}
_SYLLABLES = [consonant + vowel for consonant in "ktmnrs" for vowel in "aiuo"]
_DEPENDENTS = {
    "clause": [
        ("nsubj", "nominal", 0.95),
        ("aux", "AUX", 0.3),
        ("obj", "nominal", 0.7),
        ("obl", "oblique", 0.5),
        ("advmod", "ADV", 0.25),
        ("advcl", "subclause", 0.2),
    ],
    "nominal": [("det", "DET", 0.8), ("amod", "ADJ", 0.4), ("nmod", "oblique", 0.2)],
}
_SOURCE_ORDER = ["mark", "case", "det", "amod", "nsubj", "aux", "", "nmod", "obj", "obl", "advmod", "advcl", "punct"]
_TARGET_ORDER = ["advcl", "nmod", "det", "amod", "nsubj", "obl", "obj", "advmod", "", "aux", "case", "mark", "punct"]
_DEEPEST = 3


@dataclass(eq=False)
class _Word:
    form: str
    tag: str
    relation: str
    dependents: list["_Word"] = field(default_factory=list)


def _grow(kind: str, relation: str, depth: int, generator: random.Random) -> _Word:
    if kind == "nominal" and generator.random() < 0.2:
        kind = "PRON"
    marker = {"oblique": ("case", "ADP", 1.0), "subclause": ("mark", "SCONJ", 1.0)}.get(kind)
    kind = {"oblique": "nominal", "subclause": "clause"}.get(kind, kind)
    tag = {"clause": "VERB", "nominal": "NOUN"}.get(kind, kind)
    word = _Word(generator.choice(_WORDS[tag].split()), tag, relation)
    for name, inner, probability in [*_DEPENDENTS.get(kind, []), *filter(None, [marker])]:
        if generator.random() < probability and (depth < _DEEPEST or inner in _WORDS):
            word.dependents.append(_grow(inner, name, depth + 1, generator))
    return word


def _ordered(word: _Word, head: _Word | None, order: list[str]) -> Iterator[tuple[_Word, _Word | None]]:
    for member in sorted(
        [word, *word.dependents], key=lambda member: order.index("" if member is word else member.relation)
    ):
        yield from [(word, head)] if member is word else _ordered(member, word, order)


def _invented(form: str) -> str:
    return form if form == "." else "".join(random.Random(form).sample(_SYLLABLES, 3))


def demo_sentences(count: int, *, target: bool, seed: int) -> Iterator[str]:
    """CoNLL-U. One seed gives the same trees in both languages."""
    generator = random.Random(seed)
    for number in range(1, count + 1):
        root = _grow("clause", "root", 0, generator)
        root.dependents.append(_Word(".", "PUNCT", "punct"))
        placed = list(_ordered(root, None, _TARGET_ORDER if target else _SOURCE_ORDER))
        ids = {None: 0} | {word: place for place, (word, _) in enumerate(placed, 1)}
        forms = [_invented(word.form) if target else word.form for word, _ in placed]
        rows = (
            f"{ids[word]}\t{form}\t_\t{word.tag}\t_\t_\t{ids[head]}\t{word.relation}\t_\t_\n"
            for (word, head), form in zip(placed, forms, strict=True)
        )
        yield f"# sent_id = demo-{seed}-{number}\n# text = {' '.join(forms)}\n{''.join(rows)}\n"


def write_demo(folder: Path) -> dict[str, Path]:
    """The demo's source, target and test files."""
    files = {name: folder / f"{name}.conllu" for name in ("source", "target", "test")}
    for seed, (name, count) in enumerate((("source", 400), ("target", 300), ("test", 150))):
        write_text(files[name], demo_sentences(count, target=name != "source", seed=seed))
    return files
