"""Where UD's guidelines attach punctuation (https://universaldependencies.org/u/dep/punct.html)."""

import unicodedata
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int

from gpuperm.corpus.relations import without_subtypes
from gpuperm.corpus.structure import crossed, path_sums, subtree_totals
from gpuperm.corpus.treebank import Trees, intern

Words = Int[np.ndarray, " marks"]
"""For each mark an index into the flat arrays, or -1."""
CROSSING, FINAL = "marks that cross arcs", "final marks below the root"
DEPARTURES = (
    "paired marks apart", "marks away from the next conjunct", "marks outside the phrase that they set off",
    "initial marks below the root", FINAL,
)  # fmt: skip
"""From the guidelines. The validator checks only that marks do not cross."""
_SET_OFF = ("advcl", "acl", "appos", "parataxis", "vocative", "discourse")
_BRACKETS, _QUOTES = ("Ps", "Pe"), ("Pi", "Pf")


class Punctuation:
    """The marks of some trees, and the phrases beside each."""

    def __init__(self, trees: Trees) -> None:
        self.trees, text = trees, trees.text
        self.is_mark = without_subtypes(trees).related("punct") & (trees.dependent_counts == 0) & (trees.heads > 0)
        self.at, index = np.flatnonzero(self.is_mark), np.arange(text.words)
        # Each word's nearest ones that are no marks, itself included.
        left = np.maximum.accumulate(np.where(self.is_mark, -1, index))[self.at]
        right = np.minimum.accumulate(np.where(self.is_mark, text.words, index)[::-1])[::-1][self.at]
        self.left = np.where(left >= text.starts[self.at], left, -1)
        self.right = np.where(right < text.offsets[text.sentence_of[self.at] + 1], right, -1)
        self.first = subtree_totals(trees.parents, np.where(self.is_mark, text.words, index), np.minimum)
        self.last = subtree_totals(trees.parents, np.where(self.is_mark, -1, index), np.maximum)

    def _highest(self, edges: Int[np.ndarray, " words"], among: Bool[np.ndarray, " words"]) -> np.ndarray:
        """For each word and then for -1: the head of the largest phrase that has its edge there."""
        words = np.flatnonzero(among & ~self.is_mark)
        words, found = words[np.argsort(-self._depths[words], kind="stable")], np.full(len(edges) + 1, -1)
        found[edges[words]] = words
        return found

    @cached_property
    def _depths(self) -> Int[np.ndarray, " words"]:
        return path_sums(self.trees.parents, np.ones_like(self.trees.parents))

    @cached_property
    def before(self) -> Words:
        """The largest phrase that ends at each mark."""
        return self._highest(self.last, self.trees.attached)[self.left]

    @cached_property
    def after(self) -> Words:
        return self._highest(self.first, self.trees.attached)[self.right]

    @cached_property
    def _is_paired(self) -> Bool[np.ndarray, " marks"]:
        return are_paired(self.trees.text.forms[self.at])

    def _enclosed(self) -> Words:
        """For both marks of a pair: the head of what they enclose, if that is one phrase."""
        found, text, waiting = np.full(len(self.at), -1), self.trees.text, dict[tuple[int, str], list[int]]()
        for mark in np.flatnonzero(self._is_paired).tolist():
            form = text.forms[self.at[mark]]
            opened = waiting.setdefault((text.sentence_of[self.at[mark]], kind := _pair_kind(form)), [])
            if not opened or (kind == "bracket" and unicodedata.category(form[0]) == "Ps"):
                opened += [mark] * (kind == "quote" or unicodedata.category(form[0]) == "Ps")
                continue
            start, end = self.at[pair := [opened.pop(), mark]]
            heads = self.trees.parents[start + 1 : end]
            tops = np.flatnonzero(((heads < start) | (heads > end)) & ~self.is_mark[start + 1 : end])
            found[pair] = start + 1 + tops[0] if len(tops) == 1 else -1
        return found

    def prescribed(self) -> dict[str, Words]:
        """The heads by each rule, where it applies. No two rules overlap."""
        enclosed, conjuncts = self._enclosed(), without_subtypes(self.trees).related("conj")
        free = ~self._is_paired
        conjunct = self._highest(self.first, conjuncts & ~self.trees.precedes_head)[self.right]
        heads = self.trees.parents[self.at]
        inner = free & (self.left >= 0) & (self.right >= 0) & (conjunct < 0)
        at_edge = (self.last[heads] == self.left) | (self.first[heads] == self.right)
        # Between two such phrases or none, the guidelines leave a choice.
        is_unit = np.append(without_subtypes(self.trees).related(*_SET_OFF), False)
        before, after = is_unit[self.before], is_unit[self.after]
        phrase = np.select([before == after, at_edge, before], [-1, heads, self.before], self.after)
        edges = (
            np.where(free & (word < 0), top, -1) for word, top in ((self.left, self.after), (self.right, self.before))
        )
        found = enclosed, np.where(free, conjunct, -1), np.where(inner, phrase, -1), *edges
        return dict(zip(DEPARTURES, found, strict=True))


def are_paired(forms: np.ndarray) -> Bool[np.ndarray, " forms"]:
    ids, distinct = intern(forms.tolist())
    return np.array([bool(_pair_kind(form)) for form in distinct], bool)[ids]


def _pair_kind(form: str) -> str:
    """Languages turn their quotation marks either way, so any such mark closes an open one."""
    if form[:1] in '"„‚' or form in ("``", "''") or unicodedata.category(form[:1] or " ") in _QUOTES:
        return "quote"
    return "bracket" if unicodedata.category(form[0]) in _BRACKETS else ""


def departures(trees: Trees) -> dict[str, tuple[int, int]]:
    """For each rule: how many marks of the whole trees depart from it, and to how many it applies."""
    if not (len(whole := np.flatnonzero(trees.whole)) and len((marks := Punctuation(trees.select(whole))).at)):
        return {}
    heads = marks.trees.parents[marks.at]
    found = {rule: (own[own >= 0] != heads[own >= 0]) for rule, own in marks.prescribed().items()}
    found[CROSSING] = crossed(marks.trees, marks.at)
    return {rule: (int(own.sum()), len(own)) for rule, own in found.items()}


def with_marks_placed(trees: Trees, waived: Collection[str], settled: Bool[np.ndarray, " words"]) -> Trees:
    """Each mark that is not `settled` takes the first of its possible heads with which it crosses no arc."""
    if not len((marks := Punctuation(trees)).at):
        return trees
    own = trees.parents[marks.at]
    wanted = np.max([np.full_like(own, -1), *(to for rule, to in marks.prescribed().items() if rule not in waived)], 0)
    others = (
        [] if CROSSING in waived else [marks.after, marks.before, np.where(marks.left < 0, marks.right, marks.left)]
    )
    choices = np.stack([np.where((to < 0) | settled[marks.at], own, to) for to in (wanted, own, *others)])
    taken, heads = np.zeros_like(own), trees.heads.copy()
    while True:
        heads[marks.at] = trees.text.positions[np.take_along_axis(choices, taken[None], 0)[0]] + 1
        if not (again := crossed(replace(trees, heads=heads), marks.at) & (taken < len(choices) - 1)).any():
            return replace(trees, heads=heads)
        # A mark that a rule has moved gives way before one that it has crossed.
        moved = again & (taken == 0) & (choices[0] != own)
        taken += moved | again & ~np.isin(trees.text.sentence_of[marks.at], trees.text.sentence_of[marks.at[moved]])
