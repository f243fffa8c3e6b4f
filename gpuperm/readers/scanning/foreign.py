"""Formats that are not read. Each is refused by name, since it would pass for words and tags, or for raw text."""

import re

from gpuperm.readers.scanning.request import Request

_AS_TEXT = "Save its text as plain text in UTF-8."
_THROUGH_ELAN = "Import it into ELAN, and save it as an .eaf file."
_FORMATS = (
    (
        r"\A\s*@(UTF8|Begin|PID|Font)\b|^\*[A-Z0-9]{2,7}:\t.*\n(.*\n){0,3}[*%][A-Za-z0-9]{2,7}:\t",
        "a CHAT transcript",
        _THROUGH_ELAN,
    ),
    (r'\A\s*(File type = )?"(Praat chronological|ooTextFile)', "a Praat TextGrid", _THROUGH_ELAN),
    (
        r"^[ \t]*(\\(documentclass|usepackage|section\*?|begin)[\[{]|(\\e[ax]\b.*)?\\(gll+|begingl)\b.*(\\\\|$))",
        "LaTeX",
        "Copy the examples from the typeset document into a text file, each with its lines of words and glosses.",
    ),
    (r"\A\s*\{\\rtf", "a rich text document (RTF)", _AS_TEXT),
    (
        r"(?i:\A\s*(<\?xml[^>]*>\s*)?(<!--[^>]*>\s*)*<(!doctype html|html|table|meta)\b)",
        "a web page (HTML)",
        f"{_AS_TEXT} Copy a table into a spreadsheet.",
    ),
    (r"\A\s*WEBVTT|\A\s*\d+\n\d\d:\d\d:\d\d[,.]\d+ -->", "a file of subtitles", _THROUGH_ELAN),
)
_XML_ROOTS = {
    "lift": ("a LIFT dictionary", "Give it as --lexicon."),
    "languageproject": ("a whole FLEx project", "In FLEx, choose File, Export Interlinear, and then FLExText."),
    "basic-transcription": ("an EXMARaLDA transcription", "Export it from EXMARaLDA as an ELAN file."),
    "Trans": ("a Transcriber file", _THROUGH_ELAN),
    "CHAT": ("a TalkBank transcript", "Import its .cha file into ELAN, and save it as an .eaf file."),
    "usx": ("USX", "Export the books from Paratext as USFM."),
    "osis": ("an OSIS Bible", "Convert it to USFM, or to a table of verses."),
    "xmi:XMI": ("UIMA XMI", "Export it from INCEpTION as CoNLL-U or WebAnno TSV."),
}
_OTHER_XML = "XML of an unknown kind", "Export it as CoNLL-U, an ELAN file, FLExText, a table or plain text."
_ROOT = re.compile(r"\s*(?:<[?!][^<>]*>\s*)*<([A-Za-z][\w:.-]*)[^<>]*>")
_ELEMENT = re.compile(r"</?[A-Za-z][\w:.-]*(\s[^<>]*)?/?>")


def refuse_foreign(sample: str, request: Request) -> None:
    for pattern, name, remedy in _FORMATS:
        if re.search(pattern, sample, re.MULTILINE):
            raise request.error(f"this is {name}, which is not read.", remedy)


def refuse_xml(sample: str, request: Request) -> None:
    """For a file that no layout of XML has taken."""
    if (root := _ROOT.match(sample)) and ("</" in sample or "/>" in sample or sample.lstrip().startswith("<?")):
        name, remedy = _XML_ROOTS.get(root[1], _OTHER_XML)
        raise request.error(f"this is {name} (<{root[1][:40]}>), which is not read as text.", remedy)


def has_markup(forms: list[str]) -> bool:
    return 10 * sum(bool(_ELEMENT.search(form)) or '="' in form or form[:1] == "<" != form for form in forms) > 3 * len(
        forms
    )
