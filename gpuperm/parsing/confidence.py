"""How sure a parse is, whichever parser made it."""

from gpuperm.base.progress import log
from gpuperm.corpus.tag_names import is_universal
from gpuperm.corpus.treebank import TaggedText
from gpuperm.parsing.loading import BUILTIN, load_parser
from gpuperm.parsing.parser import Judge, Parser


def judge_of(parser: Parser, text: TaggedText, device: str) -> Judge | None:
    """A parser with no probabilities of its own borrows the built-in parser's, if that knows its tags."""
    if not isinstance(parser, Judge):
        if not is_universal(text.tagset):
            return None
        log.info("a %s parser cannot tell how sure it is, so the built-in parser judges its arcs.", parser.kind)
        parser = load_parser(BUILTIN, device)
    judge = parser.knowing(text)
    assert isinstance(judge, Judge)
    return judge
