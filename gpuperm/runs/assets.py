"""Rebuilding the reference Bibles and the gloss lexicons: `python -m gpuperm.runs.assets DATA`."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import regex

from gpuperm.base import ASSETS
from gpuperm.base.progress import progress
from gpuperm.base.settings import Settings
from gpuperm.base.storage import Metadata
from gpuperm.corpus.relations import without_subtypes
from gpuperm.corpus.treebank import Treebank, Trees, indices_in, offsets_of, part_of, untagged
from gpuperm.lexical.reference_bibles import BIBLES_FILE, ReferenceBibles, save_reference_bibles
from gpuperm.parsing.lexicon import Lexicon
from gpuperm.parsing.parser import TrainingSet
from gpuperm.parsing.perceptron import PerceptronParser
from gpuperm.readers.raw_text import Segments, read_segments
from gpuperm.readers.reader import Reader, files_of
from gpuperm.tagging.gloss_lexicons import GLOSS_LEXICONS_FILE, GlossLexicon, save_gloss_lexicons
from gpuperm.tagging.preprocessor import Preprocessor
from gpuperm.tagging.tokenising.letters import UNSPACED
from gpuperm.typology.provenance import provenance_of

# Public-domain Bibles, and the treebanks that their taggers and parsers learn from.
_BIBLES = {
    "en": ("bible/en", "World English Bible", "ud2/UD_English-EWT"),
    "fr": ("bible/fr", "Louis Segond 1910", "ud2/UD_French-GSD"),
    "de": ("bible/de", "Luther 1912", "ud2/UD_German-GSD"),
    "ru": ("new-testaments/ru", "Synodal Translation", "ud2/UD_Russian-GSD"),
    "fi": ("new-testaments/fi", "Biblia 1776", "ud2/UD_Finnish-PUD"),
    "he": ("new-testaments/he", "Modern Hebrew New Testament", "ud2/UD_Hebrew-IAHLTwiki"),
    "ja": ("new-testaments/ja", "Kougo-yaku", "ud2/UD_Japanese-GSDLUW"),
    "zh": ("new-testaments/zh", "Chinese Union Version", "ud2/UD_Chinese-GSD"),
    "ht": ("new-testaments/ht", "Haitian Creole Version", "ud2-more/UD_Haitian_Creole-Autogramm"),
}
_GLOSS_LANGUAGES = {
    "English": ("ud2/UD_English-EWT", "ud2/UD_English-PUD"),
    "French": ("ud2/UD_French-GSD", "ud2/UD_French-PUD"),
    "Spanish": ("ud2/UD_Spanish-PUD",),
    "Portuguese": ("ud2-more/UD_Portuguese-PUD",),
    "Russian": ("ud2/UD_Russian-GSD",),
    "Indonesian": ("ud2/UD_Indonesian-GSD",),
}
_LABELLING_WORDS = 80_000
_SPACE_BETWEEN_SIGNS = regex.compile(rf"(?<={UNSPACED}) | (?={UNSPACED})")
_ENDS = frozenset(".!?;。！？；")


def build_gloss_lexicons(data: Path) -> None:
    lexicons, credits = {}, []
    for language, folders in _GLOSS_LANGUAGES.items():
        lexicons[language] = GlossLexicon.of(Reader().document([data / own for own in folders]).text)
        credits += [_credit(data / own) for own in folders]
    save_gloss_lexicons(lexicons, credits, ASSETS / GLOSS_LEXICONS_FILE)


def build_reference_bibles(data: Path) -> None:
    """No network takes part, so the labels owe nothing to any other language."""
    bibles = {name: read_segments(data / f"{file}.tsv.gz", Reader()) for name, (file, *_) in _BIBLES.items()}
    every = next(iter(bibles.values())).ids or []
    verses, trees, credits = every[every.index("MAT.1.1") :], {}, []
    for name in progress(list(_BIBLES), "labelling"):
        _, title, folder = _BIBLES[name]
        trees[name] = _labelled(bibles[name], verses, Reader().treebank(data / folder))
        credits.append({"language": name, "bible": title, "treebank": _credit(data / folder)})
    save_reference_bibles(ReferenceBibles(verses, trees), credits, ASSETS / BIBLES_FILE)


def _credit(folder: Path) -> Metadata:
    return provenance_of(folder.name, files_of(folder), Reader().document(folder).text.words)


def _labelled(bible: Segments, verses: list[str], treebank: Treebank) -> Trees:
    """A verse is parsed sentence by sentence."""
    treebank = part_of(treebank, treebank.text.sample(_LABELLING_WORDS, np.random.default_rng(0)))
    preprocessor, places = Preprocessor.train(treebank), indices_in(verses, bible.ids or [])
    words = list(
        preprocessor.tokeniser.words(
            _SPACE_BETWEEN_SIGNS.sub("", bible.lines[at]) * (at >= 0) for at in places.tolist()
        )
    )
    whole = untagged(words)
    cuts = 1 + np.flatnonzero(np.isin(whole.forms, list(_ENDS)))
    text = replace(whole, offsets=np.union1d(whole.offsets, cuts))
    tagger = preprocessor.adapted_to(text).tagger
    assert tagger
    examples = TrainingSet(without_subtypes(treebank.trees), Lexicon(), treebank.text.forms)
    parsed = PerceptronParser.train(examples, Settings(beam=4)).following(None).parse(tagger.tag(text))
    heads = np.where(parsed.heads > 0, parsed.parents - whole.starts + 1, 0)
    return replace(parsed, text=replace(parsed.text, offsets=offsets_of(list(map(len, words)))), heads=heads)


if __name__ == "__main__":
    build_gloss_lexicons(Path(sys.argv[1]))
    build_reference_bibles(Path(sys.argv[1]))
