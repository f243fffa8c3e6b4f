"""The Bibles here are made from the shipped word ids, each spelt as an invented word."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuperm
from gpuperm.base import ASSETS
from gpuperm.corpus.treebank import sentences_of
from gpuperm.corpus.word_keys import TAGS
from gpuperm.lexical import bible
from gpuperm.lexical.reference_bibles import BIBLES_FILE, BIBLES_FORMAT, reference_bibles
from gpuperm.readers.raw_text import read_bible
from gpuperm.readers.reader import Reader
from gpuperm.tagging.tokenising.tokeniser import Tokeniser

LETTERS = str.maketrans("0123456789", "aktimunosr")


def mark(count=678):
    """Chapter, verse and text, and the words with the tags that English has for them."""
    reference = reference_bibles()
    places = np.array([at for at, name in enumerate(reference.verses) if name.startswith("MRK")][:count])
    text = reference.trees["en"].text.select(places)
    text.forms[:] = [
        "." if tag else form.translate(LETTERS) for form, tag in zip(text.forms, text.tagged("PUNCT"), strict=True)
    ]
    numbers = (reference.verses[at].split(".")[1:] for at in places)
    return [(*own, " ".join(words)) for own, words in zip(numbers, sentences_of(text), strict=True)], text


def written(verses, pattern="MRK {}:{}\t{}\n"):
    return "".join(pattern.format(*verse) for verse in verses)


@pytest.fixture
def match(tmp_path):
    def match(content):
        (tmp_path / "bible.txt").write_text(content)
        return bible.matched(read_bible(tmp_path / "bible.txt", Reader()))

    return match


def test_what_ships_is_small_credited_and_holds_only_numbers():
    described, trees = BIBLES_FORMAT.header(ASSETS / BIBLES_FILE), reference_bibles().trees
    assert (ASSETS / BIBLES_FILE).stat().st_size < 5e6 and len(trees) == len(described["credits"]) > 5
    assert all(own.text.words > 100_000 and "".join(own.text.forms).isdecimal() for own in trees.values())
    page = (ASSETS.parents[1] / "docs/library.md").read_text(encoding="utf-8")
    assert all(own["bible"] in page and not own["treebank"]["non_commercial"] for own in described["credits"])


@pytest.mark.parametrize("pattern", ["Mark {}:{} {}\n", "41{:0>3}{:0>3}\t{}\n", "{}:{} {}\n", "Marko,{},{},{}\n"])
def test_a_gospel_matches_however_it_is_named(match, pattern, caplog):
    caplog.set_level("INFO", "gpuperm")
    found = match(written(mark()[0], pattern))
    assert found.places == match(written(mark()[0])).places and "warning" not in caplog.text.lower()
    assert "678 of its 678 verses match the New Testament, in MRK" in caplog.text


def test_an_ebible_file_takes_its_ids_from_vref(match, tmp_path):
    expected = match(written(verses := mark(60)[0])).places
    with pytest.raises(gpuperm.InputError, match="no verse numbers"):
        match(written(verses, "{2}\n"))
    (tmp_path / "vref.txt").write_text("GEN 1:1\n" + written(verses, "MRK {}:{}\n"))
    assert match("\n" + written(verses, "{2}\n")).places == expected


def test_a_shifted_numbering_is_noticed_and_undone(match, caplog):
    verses = mark(200)[0]
    right = dict(zip((found := match(written(verses))).lines, found.places, strict=True))
    shifted = [(*own[:2], verses[at + (60 <= at < 140)][2]) for at, own in enumerate(verses)]
    found = match(written(shifted))
    assert "is shifted (MRK.2." in caplog.text
    assert np.mean([right[line] == place for line, place in zip(found.lines, found.places, strict=True)]) > 0.97


def test_verses_that_are_not_these_are_refused(match):
    verses = mark(200)[0]
    with pytest.raises(gpuperm.InputError, match="long ones do not face long ones"):
        match(written((*own[:2], other[2]) for own, other in zip(verses, reversed(verses), strict=True)))
    with pytest.raises(gpuperm.InputError, match="only 5 verses"):
        match(written(verses[:5]))
    with pytest.raises(gpuperm.InputError, match="no verse id in common"):
        match(written(verses, "GEN {}:{}\t{}\n"))


@given(st.lists(st.integers(1, 60), min_size=3, max_size=3), st.integers(0, 99))
def test_the_shifts_are_the_cheapest_of_all(lengths, seed):
    usual, lengths = np.random.default_rng(seed).integers(1, 60, 9), np.array(lengths)
    centre = np.median(np.log(lengths / (usual[3:6] + 1)))

    def cost(shifts):
        off = (np.log(lengths / (usual[np.arange(3, 6) + shifts] + 1)) - centre) / bible._SPREAD
        changes = sum(first != second for first, second in pairwise([0, *shifts]))
        return np.minimum(off**2 / 2, bible._MOST_COST).sum() + bible._SHIFTED_COST * np.count_nonzero(shifts) + changes

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bible, "_SWITCH_COST", 1.0)
        found = bible.likeliest_shifts(lengths, [[3], [4], [5]], usual)
    assert cost(found) == pytest.approx(min(map(cost, product(range(-3, 4), repeat=3))))


def test_the_other_languages_find_the_tags_and_the_sides_of_the_heads(match):
    verses, text = mark(400)
    found = bible.projected_bible(match(written(verses)), Tokeniser(), None, seed=0, without="en").evidence(text)
    assert np.mean(found.tag_features[..., 0].argmax(1) == text.tags_in(TAGS)) > 0.7
    # English has prepositions, whose heads are to their right.
    assert found.word_features[text.tagged("ADP"), -4].mean() < -0.5
