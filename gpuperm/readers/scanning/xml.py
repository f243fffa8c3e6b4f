"""Whole XML documents, with the line of each element."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from gpuperm.readers.scanning.request import Request

_LINE = " line"
"""No attribute can have this name."""


def parsed_xml(text: str, request: Request) -> Element:
    """Entities are refused where they are declared, since nested ones can fill any memory."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    skipped = text[: max(text.find("<"), 0)].count("\n")

    def start(name: str, attributes: dict[str, str]) -> None:
        attributes[_LINE] = str(parser.CurrentLineNumber + skipped)
        builder.start(name, attributes)

    def refuse(*_: object) -> None:
        cause = "this XML declares entities, which no export does."
        raise request.error(cause, "Export it again.", parser.CurrentLineNumber + skipped)

    parser.buffer_text, parser.EntityDeclHandler = True, refuse
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, builder.end, builder.data
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"not valid XML: {expat.ErrorString(error.code)}."
        raise request.error(cause, "Export it again.", error.lineno + skipped) from None
    return builder.close()


def line_of(element: Element) -> int:
    return int(element.attrib[_LINE])


def text_of(element: Element) -> str:
    """With that of the elements inside it, and with single spaces."""
    return " ".join("".join(element.itertext()).split())
