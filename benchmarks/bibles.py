"""Transfer through the Bibles, on the UD 1.2 treebanks of their languages. Each run is kept under runs/bibles."""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

import gpuperm
from gpuperm.base.progress import only_errors
from gpuperm.base.writing import write_text
from gpuperm.evaluation.scores import Scores
from gpuperm.evaluation.significance import bootstrap_interval
from gpuperm.readers.reader import conll_files

_TREEBANKS = {
    "en": ("English-EWT", "Germanic"),
    "de": ("German-GSD", "Germanic"),
    "hi": ("Hindi-HDTB", "Indic"),
    "es": ("Spanish-GSD", "Romance"),
    "fr": ("French-GSD", "Romance"),
    "it": ("Italian-ISDT", "Romance"),
    "pt": ("Portuguese-Bosque", "Romance"),
}
# The paper's treebanks have the twelve tags of Petrov et al. (2012), which lack these five.
_MERGED_TAGS = {"AUX": "VERB", "PROPN": "NOUN", "SCONJ": "ADP", "INTJ": "X", "SYM": "X"}
_AS_IN_THE_TABLES = {"method": "blend", "parser": "perceptron"}


def _targets() -> list[str]:
    """$GPUPERM_TARGETS may name some, as in de,hi."""
    return os.environ.get("GPUPERM_TARGETS", "de,hi,es,fr,it,pt").split(",")


def _show(data: Path, code: str, sources: list[str], name: str, *, bible: bool = True, **options: Any) -> Scores:
    folders = {own: data / f"ud1.2/UD_{treebank}" for own, (treebank, _) in _TREEBANKS.items()}
    text, test = ([path for path in conll_files(folders[code]) if kind in path.name] for kind in ("dev", "test"))
    parallel = [[data / f"bible/{own}.tsv.gz" for own in (source, code)] for source in sources if bible]
    output = f"runs/bibles/{'-'.join(sources)}-to-{code}" + "-alone" * (not bible)
    with only_errors():
        found = gpuperm.transfer(
            [folders[own] for own in sources], text, output, test=test, parallel=parallel, **options
        )
    scores = (f"{stage} {own['uas']:.2f} / {own['las']:.2f}" for stage, own in found.items() if stage != "lexical")
    print(f"{code}, {name}: {'; '.join(scores)}", flush=True)
    return found


def _from_english(data: Path, device: torch.device, parser: str) -> None:
    """The library lacks the target's genus, and the network in $GPUPERM_NETWORK should lack its language."""
    options = {"device": str(device), "universal": {"network": os.environ.get("GPUPERM_NETWORK", "builtin")}}
    for code in _targets():
        show = partial(_show, data, code, ["en"], method="blend", parser=parser, exclude=_TREEBANKS[code][1], **options)
        show("with no Bible", bible=False)
        show("with the Bible")


by_default = partial(_from_english, parser="perceptron")
by_the_network = partial(_from_english, parser="universal")


def _changed(data: Path, device: torch.device, name: str, **lexical: object) -> None:
    for code in _targets():
        _show(
            data,
            code,
            ["en"],
            name,
            exclude=_TREEBANKS[code][1],
            lexical=lexical,
            **_AS_IN_THE_TABLES,
            device=str(device),
        )


cluster_dimensions = partial(_changed, name="500 dimensions", dimensions=500, lexicalise=False, project=False)
unjudged = partial(_changed, name="without the built-in parser", judged=False)


def _from_all_others(data: Path, device: torch.device, name: str, **options: Any) -> None:
    """WALS chooses among all other languages, and those vote on the projected arcs."""
    options |= {"config": "rasooli-collins-2017", "wals": data / "wals", "device": str(device)}
    of_the_paper = []
    for code in _targets():
        sources = [own for own in _TREEBANKS if own != code]
        found = _show(data, code, sources, name, source_language=sources, target_language=code, **options)
        of_the_paper += [found] * (code != "hi")
    for stage in ("clusters", "lexicalised", "projected") if of_the_paper else ():
        gains = np.array([own[stage]["uas"] - own["baseline"]["uas"] for own in of_the_paper])
        low, high = bootstrap_interval(gains, np.ones(len(gains)))
        print(f"{stage}, mean gain on the paper's targets: {gains.mean():+.2f} ({low:.2f} to {high:.2f})")


as_in_the_paper = partial(_from_all_others, name="the preset")


def with_the_papers_tags(data: Path, device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_text(path := Path(folder, "twelve.tsv"), (f"{old}\t{new}\n" for old, new in _MERGED_TAGS.items()))
        _from_all_others(data, device, "twelve tags", tag_map=path)
