"""Marks for documents and sentences: `<text id="t1">`, `<s>`, `</s>`, `<g/>` and `-DOCSTART-`."""

import re
from xml.sax.saxutils import unescape

from gpuperm.readers.scanning.sentences import Collector, comment

_ATTRIBUTE = r"""([\w:.-]+) *= *(?:"([^"]*)"|'([^']*)'|([^\s<>"']+))"""
MARK = re.compile(
    rf"<(?P<closes>/?)(?P<name>[A-Za-z][\w:.-]*)(?: +{_ATTRIBUTE})* *(?P<empty>/?)>|<[?!][^<>]+>|-DOCSTART-|###/###"
)
_SENTENCE_NAMES = ("s", "sent", "sentence")
_SENTENCE_MARK = re.compile(rf"(?<!\S)</?({'|'.join(_SENTENCE_NAMES)})(>[,;\t ]*$| [^<>\n]*=)", re.I | re.MULTILINE)


def attributes_of(element: str) -> list[tuple[str, str]]:
    return [(key, "".join(spellings)) for key, *spellings in re.findall(_ATTRIBUTE, element)]


class Marks:
    """Applies one file's marks to its sentences. Their attributes are kept as comments."""

    def __init__(self, text: str) -> None:
        # Where sentences are marked, other marks may stand inside them, around a name or a phrase.
        self.has_sentences = _SENTENCE_MARK.search(text) is not None
        self.seen = False

    def apply(self, mark: re.Match[str], collector: Collector) -> None:
        name, self.seen = (mark["name"] or "").lower(), self.seen or mark[0][0] == "<"
        if name == "g" and collector.current.words:
            collector.current.words[-1].fields["SpaceAfter"] = "No"
        elif name in _SENTENCE_NAMES or not (self.has_sentences or mark["empty"]):
            collector.end()
        for key, value in attributes_of(mark[0]) if name else []:
            if name in _SENTENCE_NAMES and key in ("id", "n", "xml:id"):
                collector.current.name = value
            else:
                collector.current.comments.append(comment(f"{name}_{key}", self.unescaped(value)))

    def unescaped(self, text: str) -> str:
        """A file with such marks writes `&lt;` for the character."""
        return unescape(text, {"&quot;": '"', "&apos;": "'"}) if self.seen and "&" in text else text
