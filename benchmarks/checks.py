"""A check too long for the test suite."""

import tempfile
from pathlib import Path

import torch

import gpuperm


def validity(data: Path, device: torch.device) -> None:
    """Every UD 2 treebank, whole, with every method that reorders, through the official validator."""
    # Imported here, so that the other benchmarks run without the `test` extra.
    from tests.builders import validator_errors

    options = {"wals": data / "wals", "target_language": "te", "device": str(device)}
    # How well the order is tuned has no bearing on validity.
    options |= {"blend": {"steps": 3}, "bigram": {"steps": 3}, "order": {"fit_iterations": 3}}
    with tempfile.TemporaryDirectory() as folder:
        for method in ("random", "wals", "pos-lm", "blend", "bigram", "oracle"):
            output, sources = Path(folder, "out.conllu"), sorted((data / "ud2").iterdir())
            gpuperm.permute(sources, data / "ud2/UD_Telugu-MTG", output, method=method, **options)
            print(
                f"{method}, {len(sources)} treebanks in one file: {validator_errors(output)[-2000:] or 'valid'}",
                flush=True,
            )
