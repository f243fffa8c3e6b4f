"""Stand-ins for the tags that a partly tagged text lacks, so that `_` is never taken for a tag."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from gpuperm.base.progress import log
from gpuperm.corpus.scanning.scan import Scan
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import TaggedText, renamed
from gpuperm.corpus.wording import counted


def with_gaps_guessed(text: TaggedText, found: Scan) -> TaggedText:
    """An untagged word gets the commonest tag of the same word, or else of the words that end most like it."""
    if UNTAGGED not in text.tagset:
        return text
    missing = text.tagged(UNTAGGED)
    seen: defaultdict[tuple[bool, str], Counter[int]] = defaultdict(Counter)
    for (form, tag), count in Counter(zip(text.forms[~missing], text.tags[~missing].tolist(), strict=True)).items():
        whole, *endings = _views(form)
        seen[whole][tag] += count
        # A new word is more like the rare words than the common ones, so each kind counts once.
        for ending in endings:
            seen[ending][tag] += 1
    overall = Counter(text.tags[~missing].tolist())
    guesses = {
        form: next((seen[view] for view in _views(form) if view in seen), overall).most_common(1)[0][0]
        for form in set(text.forms[missing])
    }
    tags = text.tags.copy()
    tags[missing] = [guesses[form] for form in text.forms[missing]]
    first = int(np.argmax(missing))
    log.warning(
        "%s, line %d: this word has no tag (%s of %s have none). Rough guesses stand in for them, and are not "
        "written. gpuperm tag --keep fills the gaps properly.",
        found.file,
        found.locate(int(text.sentence_of[first]), int(text.positions[first]))[0],
        f"{int(missing.sum()):,}",
        counted(text.words, "word"),
    )
    tags, tagset = renamed(tags, text.tagset)
    return replace(text, tags=tags, tagset=tagset)


def _views(form: str) -> list[tuple[bool, str]]:
    """The word, then its ever shorter endings, each with whether it has letters or digits at all."""
    lettered, padded = any(map(str.isalnum, form)), f" {form.lower()}"
    return [(lettered, padded), *((lettered, padded[-size:].strip()) for size in (3, 2, 1)), (lettered, "")]
