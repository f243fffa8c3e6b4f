"""Telling Surface-syntactic UD (SUD) from UD by their relations. The two disagree on which word is the head."""

import re
from collections.abc import Iterable

from gpuperm.base.progress import log

_ONLY_SUD = frozenset({"subj", "comp", "mod", "udep", "unk"})
_ONLY_UD = frozenset({"nsubj", "obj", "dobj", "obl", "case", "amod", "nmod", "advmod", "mark", "cop", "aux"})


def schemes_of(relations: Iterable[str]) -> set[str]:
    names = {name.lower() for name in relations}
    bases = {re.split("[:@]", name)[0] for name in names}
    # Other treebanks have a `subj` or a `mod` too, but seldom several of these.
    sud = len(bases & _ONLY_SUD) > 1 or "udep" in bases or any(name.startswith("comp:") for name in names)
    return {scheme for scheme, shown in (("SUD", sud), ("UD", bases & _ONLY_UD)) if shown}


class Schemes:
    """Remembers the scheme of each file or model of a run, and warns once if both occur."""

    def __init__(self) -> None:
        self.first: dict[str, str] = {}

    def check(self, relations: Iterable[str], name: str) -> None:
        self.note(schemes_of(relations), name)

    def note(self, schemes: Iterable[str], name: str) -> None:
        if len(self.first) == 2:
            return
        self.first = dict.fromkeys(schemes, name) | self.first
        if len(self.first) == 2:
            log.warning(
                "%s follows SUD (Surface-syntactic UD), but %s follows UD. In SUD, auxiliaries and adpositions are "
                "heads, so the trees disagree and scores across the two mean little. Convert one of them.",
                self.first["SUD"],
                "the rest of it" if self.first["UD"] == self.first["SUD"] else self.first["UD"],
            )
