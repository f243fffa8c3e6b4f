"""Reading a gloss in the style of the Leipzig Glossing Rules: its words, its labels, and what those mean in UD."""

from collections.abc import Container, Iterable
from typing import NamedTuple

import regex

# Each group has the tags of a word that is glossed by its labels alone, and then the labels, some with their features.
_GROUPS = {
    "person": ("PRON", "1:Person=1 2:Person=2 3:Person=3 4 incl:Clusivity=In excl:Clusivity=Ex pron pro anaph"),
    "number": ("DET PART", "sg:Number=Sing sing:Number=Sing pl:Number=Plur plur:Number=Plur du:Number=Dual"),
    "gender": ("PRON", "m:Gender=Masc masc:Gender=Masc f:Gender=Fem fem:Gender=Fem n neut:Gender=Neut cl clf"),
    "core case": ("ADP", "nom:Case=Nom acc:Case=Acc erg:Case=Erg abs:Case=Abs sbj subj obj"),
    "oblique case": (
        "ADP",
        "dat:Case=Dat loc:Case=Loc abl:Case=Abl all:Case=All ins:Case=Ins inst:Case=Ins instr:Case=Ins com:Case=Com "
        "ben:Case=Ben voc:Case=Voc ill:Case=Ill ine:Case=Ine iness:Case=Ine ela:Case=Ela elat:Case=Ela ade:Case=Ade "
        "ess:Case=Ess lat:Case=Lat per:Case=Per perl:Case=Per obl prol term lim prep postp pp adp dir",
    ),
    "possession": ("ADP", "gen:Case=Gen poss pos assoc cons cs link lnk ez attr"),
    "tense": (
        "AUX",
        "pst:Tense=Past past:Tense=Past prs:Tense=Pres pres:Tense=Pres fut:Tense=Fut npst nfut aor rem rec pret",
    ),
    "aspect": (
        "AUX",
        "pfv:Aspect=Perf prf:Aspect=Perf perf:Aspect=Perf pf:Aspect=Perf ipfv:Aspect=Imp ipf:Aspect=Imp "
        "impf:Aspect=Imp imperf:Aspect=Imp prog:Aspect=Prog hab:Aspect=Hab iter:Aspect=Iter prosp:Aspect=Prosp "
        "cpl compl icpl incompl cont dur inch acp inacp inac accompli inaccompli tam",
    ),
    "mood": (
        "AUX",
        "ind:Mood=Ind imp:Mood=Imp sbjv:Mood=Sub cond:Mood=Cnd opt:Mood=Opt jus:Mood=Jus juss:Mood=Jus irr:Mood=Irr "
        "pot:Mood=Pot des:Mood=Des desid:Mood=Des proh hort oblig real decl dcl evid infer",
    ),
    "voice": (
        "AUX PART",
        "pass:Voice=Pass caus:Voice=Cau cau:Voice=Cau mid:Voice=Mid antip:Voice=Antip appl tr intr vblz vb",
    ),
    "reflexive": ("PRON", "refl:Reflex=Yes rfl:Reflex=Yes recp"),
    "non-finite": (
        "PART",
        "inf:VerbForm=Inf ptcp:VerbForm=Part cvb:VerbForm=Conv conv:VerbForm=Conv ger:VerbForm=Ger purp seq ss ds",
    ),
    "nominaliser": ("PART SCONJ", "nmlz nmz nmzr vnoun:VerbForm=Vnoun dim aug"),
    "determiner": (
        "DET",
        "def:Definite=Def indf:Definite=Ind indef:Definite=Ind art:PronType=Art dem:PronType=Dem det prox dist spec",
    ),
    "negation": ("PART", "neg:Polarity=Neg"),
    "focus": ("PART", "foc top emph emp ptcl ptc prt part q add restr quot rep"),
    "subordinator": ("SCONJ", "comp sub subord rel"),
    "coordinator": ("CCONJ", "conj coord"),
    "copula": ("AUX", "cop aux exist ident pred"),
    "adverb": ("ADV", "adv advz ideo ideoph"),
    "interjection": ("INTJ", "intj interj hes"),
    "name": ("PROPN", "pn propn"),
    "punctuation": ("PUNCT", "punct"),
}  # fmt: skip
GROUP_TAGS = {group: tags.split() for group, (tags, _) in _GROUPS.items()}
_ENTRIES = [(group, *entry.partition(":")[::2]) for group, (_, own) in _GROUPS.items() for entry in own.split()]
GROUP_OF = {label: group for group, label, _ in _ENTRIES}
_FEATURE_OF = {label: feature for _, label, feature in _ENTRIES if feature}
LABEL_OF = {feature: label for label, feature in reversed(_FEATURE_OF.items())}
# Digits and changes of case part a gloss as hyphens and full stops do, as in 3SG and footLOC.
_PART = regex.compile(r"\p{Lu}\p{Ll}[\p{Ll}\p{M}]*|\p{Lu}[\p{Lu}\p{M}]*|[\p{L}\p{M}--\p{Lu}]+|\d+", regex.V1)


class Gloss(NamedTuple):
    words: tuple[str, ...]
    """As they are written."""
    labels: tuple[str, ...]
    """In lower case."""

    @classmethod
    def of(cls, written: str, known: Container[str], *, small_labels: bool) -> "Gloss":
        """Something like `art` is a word if it is `known` as one, unless the text writes its labels that way."""
        words, labels, parts = list[str](), list[str](), _PART.findall(written)
        for before, part in zip(["", *parts], parts, strict=False):
            lower = part.lower()
            if part.isdigit():
                is_label = part in GROUP_OF and len(parts) > 1
            elif part.isupper():
                is_label = len(part) > 1 or len(parts) > 1 or lower in GROUP_OF
            else:
                in_style = (small_labels or part.istitle()) and len(parts) > 1
                is_label = lower in GROUP_OF and (in_style or before.isdigit() or lower not in known)
            (labels if is_label else words).append(lower if is_label else part)
        return cls(tuple(words), tuple(labels))

    @property
    def groups(self) -> set[str]:
        return {GROUP_OF[label] for label in self.labels if label in GROUP_OF}

    @property
    def features(self) -> str:
        """As the FEATS column has them. One with two values, such as the persons of subject and object, is left out."""
        pairs = {tuple(_FEATURE_OF[label].split("=")) for label in self.labels if label in _FEATURE_OF}
        names = [name for name, _ in pairs]
        # Beside a word, a person and its number may as well be those of a possessor.
        doubtful = {"Person", "Number"} if self.words and {"person", "possession"} <= self.groups else set()
        kept = sorted(pair for pair in pairs if names.count(pair[0]) == 1 and pair[0] not in doubtful)
        return "|".join(map("=".join, kept)) or "_"


def has_small_labels(glosses: Iterable[str]) -> bool:
    parts = [
        part for gloss in glosses for part in _PART.findall(gloss)[1:] if len(part) > 1 and part.lower() in GROUP_OF
    ]
    return 2 * sum(map(str.islower, parts)) > len(parts)
