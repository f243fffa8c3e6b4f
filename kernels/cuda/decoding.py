"""Eisner's algorithm: one launch for each span width, then one that reads the trees back.

Tables are (size, size) for each sentence, and word 0 is the root. A span [h, e] is headed by h and
reaches to e, on either side.
"""

import torch
import triton
import triton.language as tl
from gpuperm.kernels.cuda.launch import on_its_device
from jaxtyping import Float, Int
from torch import Tensor


@triton.jit
def _best(first: tl.tensor, second: tl.tensor, live: tl.tensor) -> tuple:
    totals = tl.load(first, live, float("-inf")) + tl.load(second, live, float("-inf"))
    return tl.max(totals, 0), tl.argmax(totals, 0)


@triton.jit
def span_kernel(
    scores: tl.tensor, complete: tl.tensor, pending: tl.tensor, joint: tl.tensor, middle: tl.tensor,
    size: tl.tensor, width: tl.tensor, BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    base = tl.program_id(0).to(tl.int64) * size * size
    left = tl.program_id(1) + 1
    right = left + width
    step = tl.arange(0, BLOCK)
    from_left, from_right = base + left * size, base + right * size
    inner, split = _best(complete + from_left + left + step, complete + from_right + left + step + 1, step < width)
    tl.store(joint + from_left + right, left + split)
    tl.store(joint + from_right + left, left + split + 1)
    for side in tl.static_range(2):
        head, end = (left, right) if side == 0 else (right, left)
        arc = inner + tl.load(scores + base + end * size + head)
        # The arc just scored is kept out of the loads: other threads of this program may not see it yet.
        between = left + 1 + step
        best, child = _best(
            pending + base + head * size + between, complete + base + between * size + end, step < width - 1
        )
        tl.store(pending + base + head * size + end, arc)
        tl.store(complete + base + head * size + end, tl.maximum(best, arc))
        tl.store(middle + base + head * size + end, tl.where(best > arc, left + 1 + child, end))


@triton.jit
def tree_kernel(
    roots: tl.tensor, joint: tl.tensor, middle: tl.tensor, heads: tl.tensor, size: tl.tensor, BLOCK: tl.constexpr
) -> None:
    """Each word walks down from the root through the spans that hold it, until it is some span's child."""
    item = tl.program_id(0).to(tl.int64)
    word = tl.arange(0, BLOCK).to(tl.int64) + 1
    head = tl.load(roots + item) + 0 * word
    end = tl.where(word < head, 1, size - 1).to(tl.int64)
    searching = (word < size) & (word != head)
    found = 0 * word
    while tl.max(searching.to(tl.int32), 0) > 0:
        row = (item * size + head) * size
        child = tl.load(middle + row + end, searching, 0).to(tl.int64)
        edge = tl.load(joint + row + child, searching, 0).to(tl.int64)
        found = tl.where(searching & (word == child), head, found)
        searching = searching & (word != child)
        toward = tl.where(end > head, 1, -1)
        stays = (word - edge) * toward <= 0
        end = tl.where(stays, edge, tl.where((word - child) * toward < 0, edge + toward, end))
        head = tl.where(stays, head, child)
    tl.store(heads + item * (size - 1) + word - 1, found, word < size)


@on_its_device
def eisner(scores: Float[Tensor, "batch size size"]) -> Int[Tensor, "batch words"]:
    scores = scores.detach().float().contiguous()
    batch, size = scores.shape[:2]
    block = max(32, triton.next_power_of_2(size))
    complete, pending = torch.zeros_like(scores), torch.zeros_like(scores)
    joint, middle = (torch.zeros_like(scores, dtype=torch.int32) for _ in range(2))
    for width in range(1, size - 1):
        span_kernel[(batch, size - 1 - width)](scores, complete, pending, joint, middle, size, width, block)
    roots = (scores[:, 1:, 0] + complete[:, 1:, 1] + complete[:, 1:, -1]).argmax(1) + 1
    heads = roots.new_empty(batch, size - 1)
    tree_kernel[(batch,)](roots, joint, middle, heads, size, block)
    return heads
