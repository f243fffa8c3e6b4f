"""Carrying trees across word alignments, and sorting the partial results by density (Rasooli & Collins 2015)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from gpuperm.base import limits
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.structure import unrooted
from gpuperm.corpus.treebank import NO_HEAD, TaggedText, Trees
from gpuperm.corpus.word_keys import TAGS, tags_of
from gpuperm.lexical.aligner import Links

# A link is believed only between words whose tags share one of these groups, or are equal.
_COMPATIBLE = (
    ("NOUN", "PROPN", "PRON"), ("VERB", "AUX"), ("ADJ", "VERB"), ("ADJ", "ADV"), ("ADJ", "NOUN"), ("DET", "PRON"),
    ("DET", "NUM"), ("ADJ", "NUM"), ("ADP", "PART", "SCONJ"), ("ADV", "PART"), ("CCONJ", "SCONJ"),
)  # fmt: skip
_ENOUGH_PAIRS = 1000
_SHORT = 3


@dataclass(frozen=True, eq=False)
class AlignedSource:
    """One source's parses of its side, and its links as indices into the flat arrays of the two sides."""

    trees: Trees
    source_words: Int[np.ndarray, " links"]
    target_words: Int[np.ndarray, " links"]

    @classmethod
    def of(cls, trees: Trees, ours: Iterable[int], theirs: Iterable[int], links: Iterable[Links]) -> "AlignedSource":
        """From the first words of each pair's two sides, and its links."""
        flat = [(our + i, their + j) for our, their, own in zip(ours, theirs, links, strict=True) for i, j in own]
        return cls(trees, *np.array(flat, dtype=np.int64).reshape(-1, 2).T)


def tag_votes(evidence: Sequence[AlignedSource], words: int) -> Float[np.ndarray, "words tags"]:
    """The share of the sources that link each word to each universal tag."""
    votes = np.zeros((words, len(TAGS)), np.float32)
    for source in evidence:
        share = 1 / np.bincount(source.target_words)[source.target_words] / len(evidence)
        np.add.at(votes, (source.target_words, tags_of(source.trees.text)[source.source_words]), share)
    return votes


def project(evidence: Sequence[AlignedSource], target: TaggedText) -> Trees:
    """Partial trees. Each word takes the head and label that most sources propose; ties go to the earlier source."""
    proposals = harmonised([_proposal(source, target) for source in evidence])
    heads, labels = proposals.heads.reshape(len(evidence), -1), proposals.relations.reshape(len(evidence), -1)
    same_head = (heads[:, None] == heads) & (heads != NO_HEAD)
    votes = same_head.sum(1) * (len(evidence) + 1) + (same_head & (labels[:, None] == labels)).sum(1)
    winner, words = votes.argmax(0), np.arange(target.words)
    voted = Trees(target, heads[winner, words], labels[winner, words], proposals.relation_names)

    roots = voted.heads == 0
    extra_roots = roots & (np.bincount(target.sentence_of[roots], minlength=len(target)) > 1)[target.sentence_of]
    looping = unrooted(voted.parents, limits.SENTENCE_WORDS)
    return with_heads(voted, np.where(extra_roots | looping, NO_HEAD, voted.heads))


def with_heads(trees: Trees, heads: Int[np.ndarray, " words"]) -> Trees:
    """A word that is left without a head has no relation either."""
    names = (*trees.relation_names, "_")
    return replace(trees, heads=heads).relabelled(names, np.where(heads == NO_HEAD, len(names) - 1, trees.relations))


def _proposal(source: AlignedSource, target: TaggedText) -> Trees:
    trees = source.trees
    agree = np.array(
        [
            [a == b or any(a in group and b in group for group in _COMPATIBLE) for b in target.tagset]
            for a in trees.text.tagset
        ]
    )
    believed = agree[trees.text.tags[source.source_words], target.tags[source.target_words]]
    ours, theirs = source.source_words[believed], source.target_words[believed]
    partner = np.full(trees.text.words, NO_HEAD)
    partner[ours] = target.positions[theirs] + 1
    heads, labels = np.full(target.words, NO_HEAD), np.zeros(target.words, dtype=np.int64)
    heads[theirs] = np.where(trees.heads[ours] == 0, 0, partner[trees.parents[ours]])
    labels[theirs] = trees.relations[ours]
    return Trees(target, heads, labels, trees.relation_names)


def densities(partial: Trees) -> Float[np.ndarray, " sentences"]:
    """The share of each sentence's words that have a head."""
    return (
        np.bincount(partial.text.sentence_of[partial.heads != NO_HEAD], minlength=len(partial)) / partial.text.lengths
    )


def tiers(partial: Trees, thresholds: Sequence[float], most: int) -> list[Int[np.ndarray, " sentences"]]:
    """For each threshold from the highest, up to `most` sentences that reach it and no higher one, densest first."""
    density = densities(partial)
    densest_first, found, ceiling = np.argsort(-density, kind="stable"), [], np.inf
    for threshold in sorted(thresholds, reverse=True):
        within: Bool[np.ndarray, " sentences"] = (density >= threshold) & (density < ceiling)
        found.append(densest_first[within[densest_first]][:most])
        ceiling = threshold
    return [sentences for sentences in found if len(sentences)]


def densest(partial: Trees, words: int) -> Trees:
    """About so many words. A short sentence is dense more easily and has fewer arcs, so it counts as less dense."""
    lengths = partial.text.lengths
    order = np.argsort(-densities(partial) * lengths / (lengths + _SHORT), kind="stable")
    return partial.select(order[: np.searchsorted(np.cumsum(lengths[order]), words) + 1])


def why_too_sparse(partial: Trees, linked: float, pairs: int, least: float) -> str:
    """Why no sentence reached the density `least`. `linked` is the share of the target's words that have a link."""
    headed = float(partial.attached.mean())
    found = (
        f"no sentence got {least:.0%} of its heads (the best got {densities(partial).max():.0%}). "
        f"In {pairs:,} pairs, {linked:.0%} of the words are aligned and {headed:.0%} got a head."
    )
    if linked < least:
        cause = "The text is too short to align well" if pairs < _ENOUGH_PAIRS else "The two sides may not match"
        return f"{found} {cause}: give more of it, check that its lines correspond, or lower lexical.densities."
    return (
        f"{found} Aligned words pass on a head only if their tags agree and the head is aligned too: "
        "check the links and the tags, give more tagged text, or lower lexical.densities."
    )


def confirmed(partial: Trees, *parses: Trees) -> Trees:
    """The arcs that some parse has too, with their projected labels. The two seldom make the same mistake."""
    agreed = np.any([partial.heads == parsed.heads for parsed in parses], axis=0)
    return with_heads(partial, np.where(agreed, partial.heads, NO_HEAD))


def completed(partial: Trees, parsed: Trees) -> Trees:
    """A constrained parse of `partial`, with the projected label wherever it kept the projected head."""
    both = harmonised([partial, parsed])
    projected, predicted = np.split(both.relations, 2)
    kept = (partial.heads == parsed.heads) & (parsed.heads > 0)
    return Trees(parsed.text, parsed.heads, np.where(kept, projected, predicted), both.relation_names)
