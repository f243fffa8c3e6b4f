"""The universal tags, and what other tag sets usually call them."""

import re
from collections.abc import Collection

UNTAGGED = "_"
UNIVERSAL = frozenset(
    {"ADJ", "ADP", "ADV", "AUX", "CCONJ", "DET", "INTJ", "NOUN", "NUM", "PART", "PRON", "PROPN", "PUNCT"}
    | {"SCONJ", "SYM", "VERB", "X"}
)
TWELVE_TAG_SET = {".": "PUNCT", "PRT": "PART"}
SPELLINGS = UNIVERSAL | {"CONJ", *TWELVE_TAG_SET}
# The abbreviations of dictionaries and field notes, then the tags of the Penn family.
_USUAL_NAMES = {
    "ADJ": "a aj adjective ord ordnum  jj jjr jjs",
    "ADP": "p pp po post postp postposition prep preposition adposition psp  in",
    "ADV": "av adverb advlizer ideo ideophone  rb rbr rbs wrb",
    "AUX": "auxiliary auxiliaryverb cop copula mod modal tam vaux  md",
    "CCONJ": "c cj cnj conj conjunction conn connective coord coordconn coordinatingconnective"
    " coordinatingconjunction  cc",
    "DET": "d art article def indef dem demonstrative determiner quant quantifier  at dt pdt wdt",
    "INTJ": "excl exclamation ij interj interjection  uh",
    "NOUN": "n nc cn nom subst clf classifier  nn nns",
    "NUM": "card cardnum number numeral cardinalnumeral  cd",
    "PART": "prt ptc ptcl pcl particle neg foc q  pos rp to",
    "PRON": "pro pn prn pers poss pronoun refl relpro interrog  ex prp prp$ pp$ wp wp$",
    "PROPN": "name np npr nprop prop propernoun  nnp nnps nps",
    "PUNCT": "pu pun punc punctuation  sent hyph nfp -lrb- -rrb- . , : ; ! ? ( ) `` '' \"",
    "SCONJ": "comp compl sub subord subordconn subordinator complementizer complementiser subordinatingconnective"
    " subordinatingconjunction  cs",
    "SYM": "symbol  $ #",
    "VERB": "v vi vt vd vitr vintr vtr ptcp  vb vbd vbg vbn vbp vbz vv vvd vvg vvn vvp vvz",
    "X": "foreign unk unknown  fw ls",
}
_UNIVERSAL_OF = {name.upper(): tag for tag, names in _USUAL_NAMES.items() for name in [tag, *names.split()]}
_FEATURED = re.compile(r"([A-Z$]+)(?:\d|[-.:_+(][A-Z\d.:_+()$-]*)")


def is_universal(tags: Collection[str]) -> bool:
    named = [tag for tag in tags if tag != UNTAGGED]
    return 2 * sum(tag.upper() in SPELLINGS for tag in named) > len(named)


def usual_meaning(tag: str) -> str | None:
    """The universal tag that `tag` most often stands for. Features after it, as in `v.intr` or `NN1`, are ignored."""
    name = tag.upper().replace(" ", "")
    featured = _FEATURED.fullmatch(name)
    whole = _UNIVERSAL_OF.get(name) or _UNIVERSAL_OF.get(name.replace(".", ""))
    return whole or (_UNIVERSAL_OF.get(featured[1]) if featured else None)
