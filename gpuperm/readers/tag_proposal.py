"""Proposing a tag map for a tag set that a source or a parser does not share."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from gpuperm.base.errors import InputError, listing
from gpuperm.base.storage import digest
from gpuperm.base.writing import cache_folder, write_text
from gpuperm.corpus.tag_names import UNIVERSAL, UNTAGGED, is_universal, usual_meaning
from gpuperm.corpus.treebank import TaggedText
from gpuperm.corpus.wording import counted

_HEADING = (
    "# A proposed tag map: each tag, the universal tag it probably is, and a note. Correct the second column.\n"
    f"# Universal tags: {' '.join(sorted(UNIVERSAL))}\n"
)


def offer_tag_map(text: TaggedText, foreign: Sequence[str], known: Collection[str], *, file: str) -> str:
    """Write a proposal into the cache, and say what to do with it. It is never applied unasked."""
    # A tag map renames tags in every file, so a source's own tag set is taken to the universal one as well.
    tags = foreign if is_universal(known) else sorted({*text.tagset, *known})
    words = {tag: Counter(text.forms[text.tagged(tag)].tolist()) for tag in tags if tag not in {*UNIVERSAL, UNTAGGED}}
    guesses = {tag: _guess(tag, forms) for tag, forms in words.items()}
    lines = [f"{tag}\t{guess or 'X'}\t{_note(words[tag], guess)}\n" for tag, guess in guesses.items()]
    shown = listing((f"{tag} {guess or '?'}" for tag, guess in guesses.items()), most=8)
    # Named by its content, so that a copy which the user has corrected is never written over.
    path = cache_folder() / "tag-maps" / f"{Path(file).stem[:40].replace(' ', '-')}-{digest(lines)[:6]}.tsv"
    try:
        if not path.exists():
            write_text(path, [_HEADING, *lines])
    except (InputError, OSError):
        return f"Give --tag-map FILE, with one pair a line. A guess: {shown}."
    return f"Check the proposed tag map ({shown}), then run again with --tag-map {path}"


def _guess(tag: str, forms: Counter[str]) -> str | None:
    """The words themselves show punctuation and numbers. For the rest, the tag's name has to."""
    words = [form for form in forms if form != "_"]
    if words and all(unicodedata.category(char)[0] == "P" for word in words for char in word):
        return "PUNCT"
    return usual_meaning(tag) or ("NUM" if words and all(word[0].isdigit() for word in words) else None)


def _note(forms: Counter[str], guess: str | None) -> str:
    examples = " ".join(form[:30] for form, _ in forms.most_common(5) if form != "_" and '"' not in form)
    size = counted(forms.total(), "word") if forms else "not in this text"
    return "# " + "CHECK: no guess; " * (guess is None) + size + f": {examples}" * bool(examples)
