"""Scores, softmax and marginals over listed orders in one launch, and the backward pass likewise."""

import torch
import triton
import triton.language as tl
from gpuperm.kernels.cuda.launch import on_its_device
from jaxtyping import Float
from torch import Tensor

_NODES, _ENTRIES = 16, 32


@triton.jit
def _scores(
    tables: tl.tensor, incidence: tl.tensor, node: tl.tensor, nodes: tl.tensor, orders: tl.tensor,
    ENTRIES: tl.constexpr, NODE_BLOCK: tl.constexpr, ORDER_BLOCK: tl.constexpr, ENTRY_BLOCK: tl.constexpr,
) -> tl.tensor:  # fmt: skip
    order = tl.arange(0, ORDER_BLOCK)[None, :]
    scores = tl.zeros((NODE_BLOCK, ORDER_BLOCK), tl.float32)
    for first in range(0, ENTRIES, ENTRY_BLOCK):
        entry = first + tl.arange(0, ENTRY_BLOCK)
        table = tl.load(tables + node * ENTRIES + entry[None, :], (node < nodes) & (entry[None, :] < ENTRIES), 0.0)
        used = tl.load(incidence + order * ENTRIES + entry[:, None], (order < orders) & (entry[:, None] < ENTRIES), 0.0)
        scores += tl.dot(table, used, input_precision="ieee")
    return scores


@triton.jit
def expectations_kernel(
    tables: tl.tensor, incidence: tl.tensor, directions: tl.tensor, log_z: tl.tensor, result: tl.tensor,
    nodes: tl.tensor, orders: tl.tensor, ENTRIES: tl.constexpr, BACKWARD: tl.constexpr,
    NODE_BLOCK: tl.constexpr, ORDER_BLOCK: tl.constexpr, ENTRY_BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    node = (tl.program_id(0).to(tl.int64) * NODE_BLOCK + tl.arange(0, NODE_BLOCK))[:, None]
    order = tl.arange(0, ORDER_BLOCK)
    scores = _scores(tables, incidence, node, nodes, orders, ENTRIES, NODE_BLOCK, ORDER_BLOCK, ENTRY_BLOCK)
    scores = tl.where(order[None, :] < orders, scores, float("-inf"))
    top = tl.max(scores, 1)[:, None]
    shares = tl.exp(scores - top)
    total = tl.sum(shares, 1)[:, None]
    shares = shares / total
    tl.store(log_z + node, top + tl.log(total), node < nodes)
    if BACKWARD:
        values = _scores(directions, incidence, node, nodes, orders, ENTRIES, NODE_BLOCK, ORDER_BLOCK, ENTRY_BLOCK)
        shares = shares * (values - tl.sum(shares * values, 1)[:, None])
    for first in range(0, ENTRIES, ENTRY_BLOCK):
        entry = (first + tl.arange(0, ENTRY_BLOCK))[None, :]
        used = tl.load(incidence + order[:, None] * ENTRIES + entry, (order[:, None] < orders) & (entry < ENTRIES), 0.0)
        expected = tl.dot(shares, used, input_precision="ieee")
        tl.store(result + node * ENTRIES + entry, expected, (node < nodes) & (entry < ENTRIES))


@on_its_device
def expectations(
    tables: Float[Tensor, "nodes entries"],
    incidence: Float[Tensor, "orders entries"],
    directions: Float[Tensor, "nodes entries"] | None,
) -> tuple[Float[Tensor, " nodes"], Float[Tensor, "nodes entries"]]:
    """log Z, and the marginals or, given `directions`, their covariance with the score under those tables."""
    flat = tables.float().contiguous()
    log_z, result = flat.new_empty(len(flat)), torch.empty_like(flat)
    expectations_kernel[(triton.cdiv(len(flat), _NODES),)](
        flat, incidence.float(), flat if directions is None else directions.float().contiguous(), log_z, result,
        len(flat), len(incidence), flat.shape[1], directions is not None,
        _NODES, max(16, triton.next_power_of_2(len(incidence))), _ENTRIES,
    )  # fmt: skip
    return log_z.to(tables.dtype), result.to(tables.dtype)
