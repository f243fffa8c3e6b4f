"""Language codes as UD file names use them, with each language's ISO 639-3 code, name and genus."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpuperm.base import ASSETS


@dataclass(frozen=True)
class Language:
    code: str
    iso: str
    name: str
    genus: str
    """Empty if it is not known."""


@cache
def _listed() -> dict[str, Language]:
    with (ASSETS / "languages.tsv").open(encoding="utf-8") as table:
        languages = [Language(**row) for row in csv.DictReader(table, delimiter="\t")]
    return {key.lower(): entry for entry in languages for key in (entry.name, entry.iso, entry.code)}


def language(code: str) -> Language:
    """By either code or by name. A language that is not listed goes by the code it was given."""
    return _listed().get(code.lower(), Language(code.lower(), code.lower(), code, ""))


def language_of_file(path: Path) -> Language | None:
    """UD names its files as in `hi_hdtb-ud-dev.conllu`."""
    named = re.match(r"([a-z]{2,3})(_\w+)?-ud-", path.name)
    return language(named[1]) if named else None


def language_of_treebank(name: str, file: Path) -> Language:
    """From the name of one of its files, or else from the start of its own."""
    return language_of_file(file) or language(re.split("[-_]", Path(name).name.removeprefix("UD_"))[0])
