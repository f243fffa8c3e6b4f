"""spaCy's entry points. Any use of spaCy imports this file, so all else is left until a model is asked for."""

from collections.abc import Callable
from typing import Any

from spacy.language import Language
from spacy.tokens import Token

if not Token.has_extension("ud_words"):
    Token.set_extension("ud_words", default=None)


def make_tokenizer(model: str | None = None) -> Callable[[Language], Any]:
    from gpuperm.spacy.tokenizer import SpacyTokenizer

    return lambda nlp: SpacyTokenizer(nlp.vocab, model)


@Language.factory(
    "gpuperm",
    default_config={"model": None, "settings": {}},
    assigns=["token.pos", "token.tag", "token.lemma", "token.morph", "token.head", "token.dep", "doc.sents"],
)
def make_component(nlp: Language, name: str, model: str | None, settings: dict[str, Any]) -> Any:
    from gpuperm.spacy.component import SpacyComponent

    return SpacyComponent(model, settings)
