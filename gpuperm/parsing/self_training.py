"""Self-training: the parser's own parses of the target's text join its training trees."""

import numpy as np

from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.parser import Parser

_MOST_WORDS = 200_000


def own_parses(parser: Parser, text: TaggedText) -> Trees:
    return parser.parse(text.select(text.sample(_MOST_WORDS, np.random.default_rng(0))))


def with_own_parses(trees: Trees, parser: Parser, text: TaggedText) -> Trees:
    return harmonised([trees, own_parses(parser, text)])
