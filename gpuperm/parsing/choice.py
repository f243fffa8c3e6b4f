"""Training whichever parser is asked for."""

from pathlib import Path

from gpuperm.base.settings import Settings
from gpuperm.base.workspace import Workspace
from gpuperm.corpus.treebank import Trees
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import Lesson, Parser


def train_parser(trees: Trees, settings: Settings, *, folder: Path | None = None, logs: Path | None = None) -> Parser:
    return PARSERS[settings.parser].train(Lesson(trees), settings, Workspace(folder, logs))
