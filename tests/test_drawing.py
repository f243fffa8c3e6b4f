import pickle
from itertools import combinations
from xml.etree import ElementTree

import conllu
from hypothesis import given
from hypothesis import strategies as st

import gpuperm
from gpuperm.drawing.layout import lay_out
from gpuperm.drawing.tree import Drawable, tree_svg


@given(st.lists(st.integers(-1, 9), min_size=1, max_size=9), st.booleans())
def test_no_two_arcs_run_along_each_other(heads, right_to_left):
    layout = lay_out(heads, [40] * len(heads), right_to_left=right_to_left)
    assert layout.centres == sorted(layout.centres, reverse=right_to_left)
    assert set(layout.arcs) == {word for word, head in enumerate(heads) if 0 <= head <= len(heads)}
    arcs = [arc for word, arc in layout.arcs.items() if heads[word] not in (0, word + 1)]
    for one, other in combinations(arcs, 2):
        (left, right), (other_left, other_right) = (sorted((own.start, own.end)) for own in (one, other))
        assert one.top != other.top or right <= other_left or other_right <= left
    assert all(0 < arc.top < layout.base for arc in arcs)


@given(st.text(max_size=12))
def test_any_word_gives_valid_svg(word):
    drawn = ElementTree.fromstring(
        tree_svg(Drawable([word, "<b>"], [word, "X"], [2, 0], [word, "root"], (), [word, "&"]))
    )
    assert {part.tag.partition("}")[2] for part in drawn.iter()} == {"svg", "rect", "g", "path", "polygon", "text"}
    assert {"<b>", "&", *[word] * (word.isprintable() and word != "")} <= set(drawn.itertext())


def test_what_a_loaded_parser_returns_draws_itself():
    words = [{"form": "<i>", "upos": "NOUN", "misc": {"Gloss": "cat=DEF"}}, {"form": "b", "upos": "NOUN"}]
    trees = gpuperm.load()([conllu.TokenList(words * 3)] * 22, confidence=True)
    assert isinstance(trees, conllu.SentenceList) and pickle.loads(pickle.dumps(trees)) == trees
    assert [own._repr_html_().count("<svg") for own in (trees, trees[20:], trees[0], trees[:0])] == [20, 2, 1, 0]
    drawn = trees._repr_html_()
    assert "first 20 of 22" in drawn and ">cat=DEF<" in drawn and "<i>" not in drawn and 'class="doubtful"' in drawn
