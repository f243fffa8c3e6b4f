"""Training for a few seconds, with no checkpoints. It gives what `course.py` gives, and can run in several threads.

Lightning's trainer cannot: it patches classes and saves the global random state. Importing it, or any of torch's
optimiser classes, also takes about as long as such a training.
"""

from pathlib import Path

import torch
from torch import Tensor
from torch.optim.adam import adam

from gpuperm.base.devices import on_one_thread, stop_if_abandoned
from gpuperm.base.errors import explaining_memory
from gpuperm.base.progress import progress
from gpuperm.parsing.biaffine import Biaffine
from gpuperm.parsing.hiding import draw_from
from gpuperm.parsing.schedule import BETAS, CLIP, Schedule

_STEPS_BETWEEN_LOGS = 5


# The batches are so small that a second thread only slows them.
@on_one_thread()
@explaining_memory()
def briefly_trained(network: Biaffine, schedule: Schedule, device: torch.device, logs: Path | None) -> Biaffine:
    generator, losses = torch.Generator(device), []
    draw_from(generator, network.to(device).train())
    groups = schedule.by_pace(network)
    moments = {own: (torch.zeros_like(own), torch.zeros_like(own), own.new_zeros(())) for own in network.parameters()}
    with progress(None, "training the parser", total=schedule.epochs * schedule.steps) as bar:
        for epoch in range(schedule.epochs):
            seed, batches = schedule.epoch(epoch)
            generator.manual_seed(seed)
            for step, batch in enumerate(batches):
                stop_if_abandoned()
                *inputs, heads, relations = (torch.from_numpy(column).to(device) for column in batch)
                network.zero_grad()
                with torch.enable_grad():
                    ((loss := network.loss(inputs, heads, relations)) / schedule.batch_words).backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), CLIP)
                for pace, weights in groups:
                    _step({own: moments[own] for own in weights}, schedule.rate(epoch, step, pace))
                losses.append(loss.detach() / heads.numel())
                bar.update()
    if logs:
        _log(losses, logs)
    return network.eval()


@torch.no_grad()
def _step(moments: dict[Tensor, tuple[Tensor, Tensor, Tensor]], rate: float) -> None:
    if rows := [(own, own.grad, *state) for own, state in moments.items() if own.grad is not None]:
        weights, gradients, means, squares, counts = map(list, zip(*rows, strict=True))
        adam(
            weights, gradients, means, squares, [], counts, fused=True, amsgrad=False, beta1=BETAS[0], beta2=BETAS[1],
            lr=rate, weight_decay=0, eps=1e-8, maximize=False,
        )  # fmt: skip


def _log(losses: list[Tensor], logs: Path) -> None:
    from gpuperm.base.events import EventFile

    events = EventFile(logs)
    for step in range(_STEPS_BETWEEN_LOGS - 1, len(losses), _STEPS_BETWEEN_LOGS):
        events.add_scalar("parser/loss", losses[step].item(), step)
