"""What UD 2 asks of a tree at level 3 of its validator, and where a user's own trees show other conventions.

The rules are those of https://universaldependencies.org/validation-rules.html. A set of relations is a bit mask.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from gpuperm.corpus.columns import FEATURES
from gpuperm.corpus.punctuation import departures
from gpuperm.corpus.relations import base, ud_version
from gpuperm.corpus.tag_names import UNIVERSAL, is_universal
from gpuperm.corpus.treebank import NO_HEAD, TaggedText, Trees, indices_in, intern

_OUTER, _OTHER = "outer subject", "other"
_NAMES = (
    "root acl advcl advmod amod appos aux case cc ccomp clf compound conj cop csubj dep det discourse dislocated expl "
    "fixed flat goeswith iobj list mark nmod nsubj nummod obj obl orphan parataxis punct reparandum vocative xcomp"
)
RELATIONS = (*_NAMES.split(), _OUTER, _OTHER)
"""As far as the rules tell them apart."""
_TAGS, _ANY = sorted(UNIVERSAL), (1 << len(RELATIONS)) - 1
_NO_LINKER = {"PROPN", "ADJ", "PRON", "DET", "NUM", "AUX"}
_SUITABLE_TAGS = {
    "advmod": {"ADV", "ADJ", "CCONJ", "DET", "PART", "SYM"},
    "aux": {"AUX"},
    "cop": {"AUX", "PRON", "DET", "SYM"},
    "det": {"DET", "PRON"},
    "expl": {"PRON", "DET", "PART"},
    "nummod": {"NUM", "NOUN", "SYM"},
    "punct": {"PUNCT"},
    "case": {*_TAGS} - _NO_LINKER,
    "mark": {*_TAGS} - _NO_LINKER - {"NOUN", "INTJ"},
    "cc": {*_TAGS} - _NO_LINKER - {"NOUN", "INTJ", "VERB"},
    "fixed": {*_TAGS} - {"PROPN"},
}
_LEFT_TO_RIGHT = ("conj", "fixed", "flat", "appos")
_OF_ANY_WORD = "goeswith reparandum conj punct"
_OF_FUNCTION_WORDS = {
    **dict.fromkeys(("case", "mark", "clf"), f"{_OF_ANY_WORD} fixed cc advmod obl"),
    **dict.fromkeys(("aux", "cop"), f"{_OF_ANY_WORD} fixed cc"),
    "det": f"{_OF_ANY_WORD} fixed cc advmod obl det case clf flat compound discourse parataxis",
    "cc": f"{_OF_ANY_WORD} fixed",
    "fixed": _OF_ANY_WORD,
    "punct": "punct",
    "goeswith": "",
}
_OF_POSSESSIVES = "appos acl nmod"
_NOMINAL_RELATIONS = ("nsubj", "obj", "iobj", "obl", "vocative", "dislocated", "expl", "nmod", _OUTER)
_SINGLE = {"several subjects": ("nsubj", "csubj"), "several objects": ("obj",)}
# A convention is what the user's trees do in this share of the cases, and more than once unless in most.
_USUAL, _FEWEST = 0.1, 2
_UD_SHARE = 0.8


def mask_of(relations: Iterable[str]) -> int:
    return sum(1 << RELATIONS.index(name) for name in set(relations))


def relation_ids(names: Sequence[str]) -> Int[np.ndarray, " names"]:
    """Places in RELATIONS."""
    found = indices_in([_OUTER if own in ("nsubj:outer", "csubj:outer") else base(own) for own in names], RELATIONS)
    return np.where(found < 0, RELATIONS.index(_OTHER), found)


def are_ud2(names: Sequence[str], text: TaggedText) -> bool:
    """Whether the rules are about a parser with these relations. One that learned from heads alone has only `dep`."""
    bases = {base(name) for name in names} - {"root", "dep", "_"}
    known = len(bases & {*RELATIONS})
    return known > 0 and known >= _UD_SHARE * len(bases) and "dobj" not in bases and is_universal(text.tagset)


class WordRules(NamedTuple):
    """The rules as they bear on the words of a text. See `kernels.cpu.constrained`."""

    words: Int[np.ndarray, "words 6"]
    under: Int[np.ndarray, "4 relations"]
    single: Int[np.ndarray, " sets"]

    def broken_by(self, trees: Trees) -> Bool[np.ndarray, " words"]:
        return np.logical_or.reduce(list(self.faults(trees)))

    def faults(self, trees: Trees) -> Iterator[Bool[np.ndarray, " words"]]:
        """The words whose relation does not suit themselves, their head, its relation, or their siblings."""
        before, after, below, exempt, kinds, _ = self.words.T
        ids, heads = relation_ids(trees.relation_names)[trees.relations], trees.parents
        named = ~trees.related("_") & (heads >= 0)
        own = (1 << ids) * named
        yield own & ~(before * trees.precedes_head | after * ~trees.precedes_head) != 0
        own &= ~exempt
        yield own & ~below[heads] != 0
        yield (own & ~self.under[kinds[heads], ids[heads]] != 0) & named[heads]
        for group in self.single:
            members = own & group != 0
            yield members & (np.bincount(heads[members], minlength=len(heads))[heads] > 1)


@dataclass(frozen=True)
class Guidelines:
    waived: frozenset[str] = frozenset()
    """The rules that the user's trees do not follow, as in "det as ADJ" or "conj before its head"."""
    crossing: bool = False
    """Whether arcs may cross."""

    @classmethod
    def shown_by(cls, trees: Trees) -> "Guidelines":
        if not (are_ud2(trees.relation_names, trees.text) and ud_version(trees) != 1):
            return cls()
        names = np.array(RELATIONS, object)[relation_ids(trees.relation_names)[trees.relations]]
        tags, times = _tags_as_used(trees.text.as_written()), Counter(names[trees.heads > 0].tolist())
        constraints, broken = cls().constraints(trees.text), Counter[tuple[str, int]]()
        own, by_tag, by_relation, *repeated = constraints.faults(trees)
        for word in np.flatnonzero(own).tolist():
            name, tag = names[word], tags[word]
            broken[f"{name} as {tag}", times[name]] += not _suits(name, tag)
            broken[f"{name} before its head", times[name]] += name in _LEFT_TO_RIGHT and trees.precedes_head[word]
        for word in np.flatnonzero(by_tag & (names == "fixed")).tolist():
            broken["fixed as PROPN", times["fixed"]] += tags[word] != "PROPN"
        for word in np.flatnonzero(by_relation).tolist():
            above = names[trees.parents[word]]
            is_nominal = above not in _OF_FUNCTION_WORDS
            rule = "obl under a nominal" if is_nominal else f"{names[word]} under {above}"
            broken[rule, times["obl" if is_nominal else above]] += 1
        for (rule, group), words in zip(_SINGLE.items(), repeated, strict=True):
            broken[rule, sum(times[name] for name in group)] = len(np.unique(trees.parents[words]))
        broken.update({(rule, cases): count for rule, (count, cases) in departures(trees).items()})
        usual = (
            rule
            for (rule, cases), count in broken.items()
            if count and count >= _USUAL * cases and (count >= _FEWEST or 2 * count >= cases)
        )
        return cls(frozenset(usual))

    def constraints(self, text: TaggedText, given: Trees | None = None) -> WordRules:
        """What is `given` stands, even against the rules."""
        text = text.as_written()
        tags, marks = indices_in(_tags_as_used(text).tolist(), _TAGS), text.tagged("PUNCT")
        after = self._by_tag[tags]
        before = after & ~mask_of(own for own in _LEFT_TO_RIGHT if f"{own} before its head" not in self.waived)
        only_marks = (np.bincount(text.sentence_of[~marks], minlength=len(text)) == 0)[text.sentence_of]
        no_fixed = mask_of(["fixed"]) * ("fixed as PROPN" not in self.waived)
        is_mark = after == mask_of(["root", "punct"])
        below = np.where(is_mark & ~only_marks, 0, _ANY & ~(no_fixed * (tags == _TAGS.index("PROPN"))))
        negates = _has(text, "Polarity=Neg") & text.tagged("PART", "ADV")
        kinds = text.tagged("NOUN", "PROPN", "PRON") + 2 * _has(text, "Poss=Yes")
        words = np.column_stack([before, after, below, negates * mask_of(["advmod"]), kinds, np.full(text.words, -1)])
        single = np.array([mask_of(own) for rule, own in _SINGLE.items() if rule not in self.waived], np.int64)
        return WordRules(_holding(words, given, is_mark, single) if given else words, self._under, single)

    @cached_property
    def _by_tag(self) -> Int[np.ndarray, " tags+1"]:
        """The last is for an unknown tag. `goeswith` needs marks in other columns, so only a person may write it."""
        masks = [
            mask_of(own for own in RELATIONS if _suits(own, tag) or f"{own} as {tag}" in self.waived) for tag in _TAGS
        ]
        return np.array([*masks, _ANY]) & ~mask_of(["goeswith"])

    @cached_property
    def _under(self) -> Int[np.ndarray, "4 relations"]:
        """For a head that is nominal or not, and possessive or not."""
        table = np.full((4, len(RELATIONS)), _ANY)
        for above, names in _OF_FUNCTION_WORDS.items():
            usual = (own for own in RELATIONS if f"{own} under {above}" in self.waived)
            table[:, RELATIONS.index(above)] = mask_of([*names.split(), *usual])
        table[2:, RELATIONS.index("det")] |= mask_of(_OF_POSSESSIVES.split())
        if "obl under a nominal" not in self.waived:
            table[1::2, relation_ids(_NOMINAL_RELATIONS)] &= ~mask_of(["obl"])
        return table


def _suits(relation: str, tag: str) -> bool:
    return relation in ("root", "punct") if tag == "PUNCT" else tag in _SUITABLE_TAGS.get(relation, {tag})


def _has(text: TaggedText, feature: str) -> Bool[np.ndarray, " words"]:
    if FEATURES not in text.columns:
        return np.zeros(text.words, bool)
    ids, bundles = intern(text.columns[FEATURES].tolist())
    return np.array([feature in own.split("|") for own in bundles])[ids]


def _tags_as_used(text: TaggedText) -> np.ndarray:
    """A word with the feature ExtPos, such as the first of a fixed expression, counts as having that tag."""
    tags = np.array(text.tagset, object)[text.tags]
    if FEATURES not in text.columns:
        return tags
    ids, bundles = intern(text.columns[FEATURES].tolist())
    external = np.array([own.partition("ExtPos=")[2].partition("|")[0] for own in bundles], object)[ids]
    return np.where(external == "", tags, external)


def _holding(
    words: Int[np.ndarray, "words 6"], given: Trees, is_mark: Bool[np.ndarray, " words"], single: np.ndarray
) -> Int[np.ndarray, "words 6"]:
    named, heads = ~given.related("_"), given.parents
    own = 1 << relation_ids(given.relation_names)[given.relations]
    words[named, :2], words[:, 5] = own[named, None], np.where(given.attached, given.heads, NO_HEAD)
    words[named & is_mark & ~given.related("punct", "root"), 2] = _ANY
    words[is_mark & (given.heads == 0), 2] = _ANY
    # No choice is left that could settle these words' conflicts with their heads.
    words[(heads >= 0) & (is_mark[heads] | named & named[heads]), 3] = _ANY
    words[(heads >= 0) & named, 3] |= mask_of(["fixed"])
    for group in single:
        members = np.flatnonzero((heads >= 0) & named & (own & group != 0))
        words[members, 3] |= group
        words[members[np.unique(heads[members], return_index=True)[1]], 3] &= ~group
    return words
