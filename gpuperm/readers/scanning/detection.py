"""Choosing the layout of a file, from its content and the user's `--layout`."""

from dataclasses import replace

from gpuperm.base.errors import listing
from gpuperm.readers.layouts import LAYOUTS, columns, conll
from gpuperm.readers.scanning.request import CERTAIN, MARGIN, Choice, Request, sample_of
from gpuperm.readers.scanning.scan import Scan
from gpuperm.readers.scanning.tag_fit import LEAST_FIT

# Where plain text is welcome too, it takes more to call a file tagged.
_CLEAR_FIT = 0.45


def scan_tagged(text: str, request: Request, choice: Choice, *, for_trees: bool = False) -> Scan | None:
    """A file that has to be tagged, or None if it is not. CoNLL-U is CoNLL-U, unless another layout is named for it."""
    sample = sample_of(text)
    if (for_trees or not choice.name) and conll.fit(sample, request):
        return replace(conll.scan(text, request), chosen=choice.name == "conllu")
    request, names = replace(request, details=choice.details), _candidates(choice, request)
    name = names[0] if len(names) == 1 else _best(names, sample, request, LEAST_FIT)
    if name is None and choice:
        raise request.error("no layout fits this file and --layout.", f"Name the layout too: {listing(names)}.")
    return replace(LAYOUTS[name].scan(text, request), chosen=bool(choice)) if name else None


def scan_words(text: str, request: Request, choice: Choice) -> Scan | None:
    """A file that is cut into words already, tagged or not. None if it is running text."""
    sample = sample_of(text)
    if not sample.strip() or (choice.text and not conll.fit(sample, request)):
        return None
    # `--layout` may be meant for another file of the run, so it holds here only if it fits.
    if choice and not conll.fit(sample, request):
        chosen = replace(request, details=choice.details)
        if name := _best(_candidates(choice, request), sample, chosen, _CLEAR_FIT):
            return replace(LAYOUTS[name].scan(text, chosen), chosen=True)
    # Text in capitals would pass for lines of tags, which have no words to offer anyway.
    name = _best([name for name in LAYOUTS if name != "tags"], sample, request, _CLEAR_FIT)
    return LAYOUTS[name].scan(text, request) if name else columns.scan_untagged(text, request)


def _candidates(choice: Choice, request: Request) -> list[str]:
    named = [choice.name] if choice.name else list(LAYOUTS)
    names = [name for name in named if set(choice.details) <= set(LAYOUTS[name].DETAILS)]
    if not names:
        details = LAYOUTS[named[0]].DETAILS
        raise request.error(
            f"--layout {choice.name or 'of any kind'} does not take {listing(choice.details)}.",
            f"It takes {listing(details)}." if details else "Leave the details out.",
        )
    return names


def _best(names: list[str], sample: str, request: Request, least: float) -> str | None:
    fits = {}
    for name in names:
        fits[name] = LAYOUTS[name].fit(sample, request)
        if fits[name] == CERTAIN:
            return name
    best, *others = sorted(fits, key=lambda name: -fits[name])
    if fits[best] < least:
        return None
    if others and fits[others[0]] > fits[best] - MARGIN / 2:
        raise request.ambiguity({name: LAYOUTS[name].SUMMARY for name in (best, others[0])})
    return best
