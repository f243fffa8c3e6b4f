"""What a user states of the target's order holds, whatever its text suggests."""

import numpy as np
import torch

from gpuperm.order.evidence import ALLOWED, TypologyEvidence
from gpuperm.order.marginals import marginals_under
from gpuperm.order.model import OrderModel, weighted_sum
from gpuperm.order.nodes import Nodes, Weights
from gpuperm.typology.facts import BOTH, ORDERS, PRECEDENCE, Typology

_ROUNDS = 30


def upheld(
    model: OrderModel, typology: Typology, nodes: Nodes, from_text: OrderModel | None
) -> tuple[OrderModel, list[str]]:
    """`model` with the stated facts forced on it, and where the model of the text alone disagrees with them."""
    stated = {name: value for name, value in typology.values.items() if name in typology.stated & set(ORDERS)}
    evidence, start = TypologyEvidence(nodes, Typology("", stated)), model.weights_for(nodes)
    warnings = [f"the source has no {name} to put where you stated." for name in stated if name not in evidence.entries]
    for name, share in (
        evidence.shares(marginals_under(from_text.weights_for(nodes), nodes)).items() if from_text else ()
    ):
        if abs(share - PRECEDENCE[stated[name]]) > (0.35 if stated[name] == BOTH else 0.5):
            found = f"the text alone puts the {name} before its head {share:.0%} of the time"
            warnings.append(f'{found}, but you stated "{name}: {stated[name]}". What you stated holds.')

    # Each round shifts a relation's bias by the log odds that its share still lacks.
    bias, sides = torch.zeros_like(start), {name: _side(nodes, own) for name, own in evidence.entries.items()}
    for _ in range(_ROUNDS):
        for name, share in evidence.shares(marginals_under(start + bias, nodes)).items():
            lowest, highest = ALLOWED[stated[name]]
            if not lowest <= share <= highest:
                bias += sides[name] * (torch.tensor((lowest + highest) / 2).logit() - share.logit(1e-4)).clamp(-1, 1)
    return weighted_sum([model, OrderModel(nodes.features.keys, bias.cpu().numpy(), "full")], np.ones(2)), warnings


def _side(nodes: Nodes, entries: torch.Tensor) -> Weights:
    """1 for the features that put the relation of these table entries before its head."""
    weights = torch.zeros(len(nodes.features), device=nodes.device, requires_grad=True)
    (counts,) = torch.autograd.grad(nodes.scores(weights).index_select(0, entries).sum(), weights)
    return counts.sign() * torch.from_numpy(nodes.features.sides_of_relations).to(nodes.device)
