"""The interlinear XML that FieldWorks (FLEx) and ELAN export as `.flextext`."""

import re
from xml.etree import ElementTree

from gpuperm.readers.scanning.request import CERTAIN, Request
from gpuperm.readers.scanning.scan import Scan
from gpuperm.readers.scanning.sentences import Sentence, Word, as_scan, comment

SUMMARY = "FLEx interlinear XML"
DETAILS = ("ends",)
_MORPHEME_ITEMS = {"txt": "Morphemes", "gls": "MorphemeGlosses", "msa": "MorphemeTags"}


def fit(sample: str, request: Request) -> float:
    return CERTAIN * (sample.lstrip().startswith("<") and "<interlinear-text" in sample)


def parsed_xml(text: str, request: Request) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise request.error("this XML declares entities, which FLEx never does.", "Export it again.")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        cause = f"not valid XML: {str(error).partition(':')[0]}."
        raise request.error(cause, "Export it again.", error.position[0]) from None


def scan(text: str, request: Request) -> Scan:
    document = parsed_xml(text, request)
    lines = iter(
        [number for number, line in enumerate(text.split("\n"), 1) for _ in re.findall(r"<phrase\b(?!s)", line)]
    )
    sentences = []
    for phrase in document.iter("phrase"):
        line = next(lines, 1)
        words = [word for element in phrase.iterfind("words/word") if (word := _word(element, line)).form]
        notes = [comment(_key(item), text_of(item)) for item in phrase.iterfind("item") if text_of(item)]
        words = words or [Word(form, "", line) for form in _item(phrase, "txt").split()]
        sentences += [Sentence(words, notes, _item(phrase, "segnum"))] * bool(words)
    return as_scan(sentences, request, SUMMARY)


def _item(element: ElementTree.Element, kind: str) -> str:
    item = element.find(f"item[@type='{kind}']")
    return "" if item is None else text_of(item)


def text_of(item: ElementTree.Element) -> str:
    """An item in several writing systems is made of runs."""
    return " ".join("".join(item.itertext()).split())


def _key(item: ElementTree.Element) -> str:
    kind = "text" if item.get("type") == "gls" and item.get("lang") else item.get("type", "note")
    return re.sub(r"\s", "", "_".join(filter(None, [kind, item.get("lang")])))


def _word(element: ElementTree.Element, line: int) -> Word:
    if mark := _item(element, "punct"):
        return Word(mark, "PUNCT", line)
    morphemes = element.findall("morphemes/morph")
    stems = [morph for morph in morphemes if re.search("stem|root|particle|phrase", morph.get("type", "stem"))]
    fields = {
        key: "+".join(_item(morph, kind) for morph in morphemes).strip("+") for kind, key in _MORPHEME_ITEMS.items()
    }
    # A word that was given no category of its own has its stem's.
    tag = _item(element, "pos") or (_item(stems[0], "msa") if stems else "")
    return Word(_item(element, "txt"), tag, line, {"Gloss": _item(element, "gls")} | fields)
