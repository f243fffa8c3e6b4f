"""A damaged file gives a result or an InputError, whichever reader gets it."""

import os
import random
from contextlib import suppress

import pytest

from gpuperm import InputError
from gpuperm.base.settings import Settings
from gpuperm.lexical.parallel import read_parallel
from gpuperm.readers.raw_text import read_segments, running_text
from gpuperm.readers.reader import Reader
from gpuperm.readers.word_lists import read_word_list
from gpuperm.tagging.preprocessor import Preprocessor
from tests.builders import INPUTS
from tests.files.layouts import WRITERS
from tests.files.test_layouts import CLEAN

WRITTEN = [write(CLEAN) for write, _ in WRITERS.values()]
FILES = [path.read_bytes() for path in sorted(INPUTS.rglob("*")) if path.is_file()]
FILES += [own if isinstance(own, bytes) else own.encode() for own in WRITTEN]
READERS = (
    lambda path, reader: reader.document(path),
    lambda path, reader: reader.treebank(path, partial=True),
    lambda path, reader: list(Preprocessor().cut(read_segments(path, reader))),
    lambda path, reader: list(running_text(path)),
    lambda path, reader: read_parallel(path, path, reader),
    lambda path, reader: Reader(Settings(tag_map=str(path))),
    read_word_list,
)


def damaged(content, generator):
    start, end = sorted(generator.randrange(len(content) + 1) for _ in range(2))
    other, lines = generator.choice(FILES), content.split(b"\n")
    lines[generator.randrange(len(lines))] = generator.choice([b"", generator.choice(lines)])
    encoding = generator.choice(["utf-16", "utf-16-be", "utf-32", "utf-7", "cp1254", "utf-8-sig"])
    return generator.choice(
        [
            content[:end],
            content[start:],
            content[:start] + content[start + generator.randrange(12) :],
            content[:start] + other[generator.randrange(len(other)) :][:80] + content[end:],
            content[:end] + content[start:],
            b"\n".join(lines),
            content.decode(generator.choice(["utf-8", "latin-1"]), "replace").encode(encoding, "replace"),
        ]
    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("GPUPERM_FUZZ_ROUNDS", "2"))))
def test_no_reader_fails_in_any_other_way(seed, tmp_path):
    generator, path, results = random.Random(seed), tmp_path / "file", 0
    for content in FILES:
        path.write_bytes(damaged(content, generator))
        reader = Reader(Settings(skip_invalid=generator.random() < 0.3))
        for read in READERS:
            with suppress(InputError):
                read(path, reader)
                results += 1
    assert results > len(FILES)


def test_usfm_that_ends_in_the_middle_of_a_marker(tmp_path):
    pytest.importorskip("usfmtc")
    (tmp_path / "cut.usfm").write_text("\\id MRK\n\\c 1\n\\v 1 Eins.\n\\")
    with pytest.raises(InputError, match="not valid USFM"):
        read_segments(tmp_path / "cut.usfm", Reader())
