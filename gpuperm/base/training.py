"""A quiet Lightning trainer, and TensorBoard logs."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import lightning.pytorch as pl
import torch
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment

from gpuperm.base.errors import explaining_memory
from gpuperm.base.events import EventFile
from gpuperm.base.progress import progress


class _Bar(pl.Callback):
    def __init__(self, title: str, steps: int) -> None:
        self.bar = progress(None, title, total=steps)
        self.interrupted = False

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()

    def on_exception(self, trainer: pl.Trainer, module: pl.LightningModule, error: BaseException) -> None:
        self.interrupted = isinstance(error, KeyboardInterrupt)


class _EventLogger(Logger):
    """Unlike Lightning's own, it also writes where SLURM_PROCID or RANK is above 0."""

    name, version = "", ""

    def __init__(self, folder: Path) -> None:
        self.events = EventFile(folder)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        for tag, value in metrics.items():
            self.events.add_scalar(tag, value, step or 0)

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The run's config.yaml has them."""


def fit(
    module: pl.LightningModule,
    batches: Iterable[Any],
    *,
    title: str,
    steps: int,
    device: torch.device,
    logs: Path | None,
    epochs: int = 1,
) -> None:
    """Train `module` in this process, on one device. `steps` is the length of the progress bar."""
    for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    bar = _Bar(title, steps)
    on_interrupt = signal.getsignal(signal.SIGINT)
    with warnings.catch_warnings(), bar.bar, explaining_memory():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = pl.Trainer(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            max_epochs=epochs,
            logger=_EventLogger(logs) if logs else False,
            log_every_n_steps=5,
            callbacks=[bar],
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=False,
            # Under SLURM or MPI, Lightning would take this process for one rank of a larger job.
            plugins=[LightningEnvironment()],
            # Under SLURM it would also unpickle, and resume from, any hpc_ckpt_*.ckpt in this folder.
            default_root_dir=os.devnull,
        )
        try:
            trainer.fit(module, batches)
        except SystemExit as stop:
            # Lightning answers Ctrl-C by ignoring later ones and exiting, and SIGTERM by exiting with 0.
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_interrupt)
            if bar.interrupted:
                raise KeyboardInterrupt from None
            raise SystemExit(128 + signal.SIGTERM) from stop
    module.to(device)
