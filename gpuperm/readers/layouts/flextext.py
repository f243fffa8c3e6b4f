"""The interlinear XML that FieldWorks (FLEx) and ELAN export as `.flextext`."""

import re
from xml.etree import ElementTree

from gpuperm.readers.scanning.request import CERTAIN, Request
from gpuperm.readers.scanning.scan import Scan
from gpuperm.readers.scanning.sentences import UNDECIDED, Sentence, Word, as_scan, comment
from gpuperm.readers.scanning.tiers import as_written
from gpuperm.readers.scanning.xml import line_of, parsed_xml, text_of

SUMMARY = "FLEx interlinear XML"
DETAILS = ("ends",)
_MORPHEME_ITEMS = {"txt": "Morphemes", "gls": "MorphemeGlosses", "msa": "MorphemeTags"}


def fit(sample: str, request: Request) -> float:
    return CERTAIN * (sample.lstrip().startswith("<") and "<interlinear-text" in sample)


def scan(text: str, request: Request) -> Scan:
    document, sentences = parsed_xml(text, request), []
    # The export as "verifiable generic XML" calls each phrase a word.
    misnamed = {word for phrases in document.iter("phrases") for word in phrases.iterfind("word")}
    for phrase in (own for own in document.iter() if own.tag == "phrase" or own in misnamed):
        line = line_of(phrase)
        words = [word for element in phrase.iterfind("words/word") if (word := _word(element, line)).form]
        notes = [comment(_key(item), text_of(item)) for item in phrase.iterfind("item") if text_of(item)]
        written = _item(phrase, "txt")
        words = as_written(words, written) if words else [Word(form, "", line) for form in written.split()]
        sentences += [Sentence(words, notes, _item(phrase, "segnum"))] * bool(words)
    return as_scan(sentences, request, SUMMARY, interlinear=True)


def _item(element: ElementTree.Element, kind: str) -> str:
    item = element.find(f"item[@type='{kind}']")
    return "" if item is None else text_of(item)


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
    tags = _item(element, "pos"), _item(stems[0], "msa") if stems else ""
    tag = next((own for own in tags if own and own not in UNDECIDED), "")
    return Word(_item(element, "txt"), tag, line, {"Gloss": _item(element, "gls")} | fields)
