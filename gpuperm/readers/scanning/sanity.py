"""Signs that a file was misread, whatever its layout."""

import numpy as np

from gpuperm.base.progress import log
from gpuperm.corpus.tag_names import UNTAGGED
from gpuperm.corpus.treebank import TaggedText
from gpuperm.corpus.wording import counted
from gpuperm.readers.scanning.request import Request
from gpuperm.readers.scanning.scan import Scan
from gpuperm.readers.scanning.tag_fit import CAPITALS_FIT, USUAL_FIT, tag_weight

_FEWEST_SENTENCES = 4
_LONG_ON_AVERAGE, _LONG = 150, 1000


def warn_of_misreading(found: Scan, text: TaggedText, request: Request) -> None:
    if not len(text):
        return
    warn_of_lengths(text.lengths, found.file, found.first_lines)
    tags = [tag for tag in text.tagset if tag != UNTAGGED]
    wordlike = [tag for tag in tags if tag_weight(tag, request.expected) < CAPITALS_FIT]
    tagged = text.words - int(text.tagged(UNTAGGED).sum())
    if 2 * len(wordlike) > len(tags) and (len(wordlike) > 100 or 2 * len(wordlike) > tagged > 3):
        message = "%s: its tags look like words (%s). Check how it was read; --layout tag=N names another column."
        log.warning(message, found.file, ", ".join(tag[:30] for tag in wordlike[:4]))
    elif text.words > 5 and text.has_forms and _are_tags(set(text.forms[:500].tolist()), request):
        log.warning("%s: its words look like tags. Check how it was read; --layout word=N names another.", found.file)


def warn_of_lengths(lengths: np.ndarray, file: str, first_lines: list[int]) -> None:
    single = int((lengths == 1).sum())
    if len(lengths) >= _FEWEST_SENTENCES and 10 * single >= 9 * len(lengths):
        log.warning(
            "%s: %s of its %s are one word long. If it has a word a line, put blank lines only between sentences, "
            "or give --layout ends=stop.",
            file,
            f"{single:,}",
            counted(len(lengths), "sentence"),
        )
    elif lengths.max() >= _LONG or lengths.mean() > _LONG_ON_AVERAGE:
        message = "%s, line %d: this sentence has %s words. Mark where sentences end, or give --layout ends=stop."
        log.warning(message, file, first_lines[int(lengths.argmax())], f"{int(lengths.max()):,}")


def _are_tags(forms: set[str], request: Request) -> bool:
    spelt = [form for form in forms if len(form) > 1]
    return 5 * sum(tag_weight(form, request.expected) >= USUAL_FIT for form in spelt) > 4 * len(spelt) > 4
