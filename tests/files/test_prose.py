"""Each character of a text that is not markup comes out again."""

import csv
import io
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuperm.base.settings import Settings
from gpuperm.corpus.blocks import FORM, column_of
from gpuperm.corpus.treebank import Document
from gpuperm.readers.layouts import TEXT_LAYOUTS
from gpuperm.readers.raw_text import read_segments, running_text
from gpuperm.readers.reader import Reader
from gpuperm.tagging.preprocessor import Preprocessor
from tests.builders import INPUTS
from tests.files.elan import transcription

WORDS = st.sampled_from(
    [
        *("boat", "wind", "rose", "came", "home", "night", "Ayşe", "sütü", "e\u0301te\u0301", "नाव", "船", "don't"),
        *("10:30", "1990", "3,5", "7", "and,", "but;", "(so)", "«yes»", "#tag"),
    ]
)
VERBS = st.sampled_from(["left", "rose", "came", "ended", "गई"])
NUMBER = st.integers(1, 28)
OPENINGS = {
    "words": st.sampled_from(["The boat", "They", "No, they", "Chapter, verse"]),
    "indented": st.sampled_from(["\tThe boat", "\t\tThey", "    We"]),
    "speakers": st.sampled_from(["Ann\tWe all", "Bob\tSo they", "ANN: We all"]),
    "times": st.builds(
        "{}{}:{}{}".format,
        st.sampled_from(["At ", "By ", ""]),
        st.integers(0, 23),
        st.integers(10, 59),
        st.sampled_from([" we", ", we", " Ann"]),
    ),
    "years": st.builds("{}{}".format, st.integers(1989, 1994), st.sampled_from(["", ":", ", they", " में"])),
    "dates": st.builds("2020-01-{:02}".format, NUMBER),
    "amounts": st.builds("{} boats".format, st.integers(1, 400)),
    "decimals": st.builds(
        "{}{}{}{} litres".format, st.sampled_from(["", "About "]), NUMBER, st.sampled_from(".,"), NUMBER
    ),
}
SENTENCE = st.builds("{} {}.".format, VERBS, st.lists(WORDS, min_size=2, max_size=6).map(" ".join))


def table(header, row, **dialect):
    def write(lines):
        csv.writer(out := io.StringIO(), **dialect).writerows([*header, *(row(*own) for own in enumerate(lines, 1))])
        return out.getvalue()

    return write


def numbered(pattern, top=""):
    return lambda lines: top + "".join(pattern.format(*own) for own in enumerate(lines, 1))


WRITERS = {
    "elan": [transcription],
    "lines": [numbered("{1}\n"), numbered("{1}\n\n")],
    "paragraphs": [" ".join],
    "verses": [numbered("GEN 1:{} {}\n"), numbered("[3:{}] {}\n"), numbered("400010{:02} {}\n"), numbered("{}. {}\n")],
    "verse-table": [
        numbered("GEN.1.{}\t{}\n"),
        numbered("GEN|1|{}|{}\n"),
        table([["book", "chapter", "verse", "text"]], lambda at, line: ["GEN", 1, at, line]),
        table([], lambda at, line: [f"GEN 1:{at}", line], delimiter=";"),
    ],
    "usfm": [numbered("\\v {} {}\n", "\\id GEN\n\\c 1\n\\p\n")],
}


def letters(texts):
    return "".join(unicodedata.normalize("NFC", " ".join(texts)).split())


def words_of(path, layout=None):
    segments = read_segments(path, Reader(Settings(layout=layout)))
    return column_of(Document.join(list(Preprocessor().cut(segments))).blocks, FORM)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("prose") / "text"


@pytest.mark.parametrize("name", ["times", "years", "indented"])
def test_the_typed_samples_are_prose(name):
    text = (path := INPUTS / f"typed/{name}.txt").read_text()
    assert letters(words_of(path)) == letters(running_text(path)) == letters([text])


@pytest.mark.parametrize("opening", OPENINGS)
@given(data=st.data())
def test_prose_is_never_taken_for_verses(file, opening, data):
    lines = data.draw(st.lists(st.builds("{} {}".format, OPENINGS[opening], SENTENCE), min_size=1, max_size=6))
    file.write_text("\n".join(lines), encoding="utf-8")
    assert letters(words_of(file)) == letters(running_text(file)) == letters(lines)


@pytest.mark.parametrize(("layout", "write"), [(name, write) for name in TEXT_LAYOUTS for write in WRITERS[name]])
@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.one_of(*(OPENINGS[name] for name in ("words", "times", "years", "amounts"))), SENTENCE),
        min_size=3,
        max_size=6,
    )
)
def test_every_layout_of_text_gives_back_all_but_its_markup(file, layout, write, drawn):
    if layout == "usfm":
        pytest.importorskip("usfmtc")
    file.write_text(write(lines := ["The boat left.", *map(" ".join, drawn)]), encoding="utf-8")
    assert letters(words_of(file)) == letters(words_of(file, f"text={layout}")) == letters(lines)


@pytest.mark.parametrize(
    "ids",
    [
        ["Genesis 1:1", "John 3:16", "Psalm 23:1"],
        ["Mark 3:10", "Mark 3:11", "Mark 3:12"],
        ["MRK 3:16", "JHN 11:35", "ROM 8:28"],
        ["n01001011", "w01035083", "n02044009"],
        ["101", "102", "103"],
        ["(1)", "(2)", "(3)"],
    ],
)
def test_ids_are_still_ids(file, ids):
    file.write_text("".join(f"{name} The wind rose again.\n" for name in ids))
    assert read_segments(file, Reader()).ids == [name.strip("()") for name in ids]
