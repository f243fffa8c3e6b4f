"""The lemmas that a dictionary's headwords or a text's glosses show, where nobody has written any."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from gpuperm.corpus.blocks import MISC, column_of
from gpuperm.corpus.columns import GLOSSES
from gpuperm.corpus.leipzig import Gloss, has_small_labels
from gpuperm.corpus.treebank import Document, TaggedText
from gpuperm.tagging.gloss_lexicons import gloss_language, gloss_lexicons
from gpuperm.tagging.morphology.labeller import Values
from gpuperm.tagging.morphology.lemmatiser import Edit, lowered

Headwords = Mapping[str, Collection[str]]
"""Each with its universal tags, if it has any."""
_SHORTEST_STEM, _LONGEST_ENDING, _LONGEST_PREFIX, _MOST_RIVALS = 2, 4, 4, 30
_LONG_STEM, _ROUNDS = 3, 3
_KIN = {"AUX": "VERB", "PROPN": "NOUN", "DET": "PRON"}
_BOUNDARY, _MORPHEMES = re.compile(r"[-=~]+"), re.compile(r"(?:^|\|)(?:Morphemes|MSeg)=([^|]+)")


def by_headwords(text: TaggedText, headwords: Headwords) -> Values:
    """A word takes the headword that it shares a long stem with, by a change that other headwords undergo too."""
    written = {lowered(word): word for word in sorted(headwords, key=str.islower)}
    by_stem = defaultdict[str, list[str]](list)
    for word in written:
        for size in range(max(_SHORTEST_STEM, len(word) - _LONGEST_ENDING, -(-len(word) // 2)), len(word) + 1):
            by_stem[word[:size]].append(word)

    def rivals(form: str, tag: str) -> Iterator[tuple[str, Edit, int]]:
        for start in range(min(_LONGEST_PREFIX, len(form)) + 1):
            for end in range(len(form), start + (_LONG_STEM if start else _SHORTEST_STEM) - 1, -1):
                for word in by_stem.get(form[start:end], [])[:_MOST_RIVALS]:
                    classes, rest = {_KIN.get(own, own) for own in headwords[written[word]]}, word[end - start :]
                    if (not classes or _KIN.get(tag, tag) in classes) and not (rest and form[end : end + 1] == rest[0]):
                        yield word, Edit(form[:start], "", form[end:], rest), end - start

    words = list(zip(map(lowered, text.forms.tolist()), np.array(text.tagset)[text.tags].tolist(), strict=True))
    options = {word: list(rivals(*word)) for word in set(words) if word[0] not in written}
    chosen = {word: own for word, own in options.items() if own}
    for _ in range(_ROUNDS):
        times = Counter(edit for own in chosen.values() for _, edit, _ in own)
        chosen = {word: [max(options[word], key=lambda own: (times[own[1]] * 3 ** own[2], own))] for word in chosen}
    times = Counter(own[0][1] for own in chosen.values())
    # A change that is seen once is believed only if it adds an ending to a whole headword that is not short.
    found = {
        word: written[lemma]
        for word, ((lemma, edit, size),) in chosen.items()
        if times[edit] > (2 if size < _LONG_STEM else 1) or (size >= _LONG_STEM and not edit.old_start + edit.new_end)
    }
    return np.array([written.get(word[0]) or found.get(word, "_") for word in words], object)


def by_glosses(document: Document) -> Values:
    """The morphemes that have a lexical gloss. Without morphemes, a word with the same gloss and no labels."""
    forms, glosses = document.text.forms.tolist(), document.text.values(GLOSSES).tolist()
    written = [own for own in glosses if own != "_"]
    known, small = gloss_lexicons()[gloss_language(written)[0]], has_small_labels(set(written))
    parts = {part for own in set(written) for part in (own, *_BOUNDARY.split(own))}
    read = {own: Gloss.of(own, known, small_labels=small) for own in parts}
    bare, found = defaultdict[tuple[str, ...], Counter[str]](Counter), np.full(len(forms), "_", object)
    for at, (form, gloss, misc) in enumerate(zip(forms, glosses, column_of(document.blocks, MISC), strict=True)):
        if gloss == "_":
            continue
        form = form if read[gloss].words and read[gloss].words[0].istitle() else lowered(form)
        morphemes = _BOUNDARY.split(given[1] if (given := _MORPHEMES.search(misc)) else form)
        pieces = _BOUNDARY.split(gloss)
        lexical = [place for place, piece in enumerate(pieces) if read[piece].words]
        if lexical and len(morphemes) == len(pieces) > 1:
            stem = "".join(morphemes[lexical[0] : lexical[-1] + 1])
            found[at] = (stem if form != lowered(form) else lowered(stem)) or "_"
        elif not (lexical and read[gloss].labels):
            found[at] = form
        bare[read[gloss].words][found[at]] += found[at] != "_" and bool(lexical)
    for at in (at for at in np.flatnonzero(found == "_").tolist() if glosses[at] != "_"):
        for lemma, _ in (+bare[read[glosses[at]].words]).most_common(3):
            edit = Edit.between(lowered(forms[at]), lowered(lemma))
            if found[at] == "_" and 2 * len(edit.new_start + edit.new_end) <= len(lemma):
                found[at] = lemma
    return found
