"""A parser for each source, voting with weights from the source's likeness to the target."""

from collections.abc import Sequence

from gpuperm.corpus.treebank import TaggedText
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.voting import Committee
from gpuperm.sources.ranking import similarity_weights
from gpuperm.sources.reordering import Reordering


def committee(members: Sequence[Parser], reorderings: Sequence[Reordering], target: TaggedText) -> Committee:
    """Likeness is measured before reordering: afterwards every source has been made to look alike."""
    return Committee(members, similarity_weights([part.source.text for part in reorderings], target).tolist())
