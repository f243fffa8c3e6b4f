"""Whether a parser's confidence means what it says, and making it so."""

import numpy as np
from jaxtyping import Bool, Float

Probabilities = Float[np.ndarray, " words"]
_BINS = 10
# Keeps a fit on a few dozen words near no change.
_PRIOR = 10.0


def reliability(probabilities: Probabilities, right: Bool[np.ndarray, " words"]) -> dict[str, float]:
    """The expected calibration error over ten equal ranges, and the UAS of the half with the most confidence."""
    gaps = np.bincount(np.minimum(probabilities * _BINS, _BINS - 1).astype(int), probabilities - right)
    surer = right[np.argsort(probabilities, kind="stable")[len(probabilities) // 2 :]]
    return {
        "calibration_error": float(abs(gaps).sum() / len(probabilities)),
        "surer_half_uas": 100 * float(surer.mean()),
    }


def rescaled(probabilities: Probabilities, slope: float, offset: float) -> Probabilities:
    return 1 / (1 + np.exp(-slope * _log_odds(probabilities) - offset))


def fitted_scale(probabilities: Probabilities, right: Bool[np.ndarray, " words"]) -> tuple[float, float]:
    """The slope and offset for `rescaled` (Platt 1999), by Newton's method."""
    inputs, unchanged = np.column_stack([_log_odds(probabilities), np.ones(len(probabilities))]), np.array([1.0, 0.0])
    # From flat odds the steps never overshoot.
    scale = np.zeros(2)
    for _ in range(20):
        fitted = rescaled(probabilities, *scale)
        curvature = inputs.T * fitted * (1 - fitted) @ inputs + _PRIOR * np.eye(2)
        scale -= np.linalg.solve(curvature, inputs.T @ (fitted - right) + _PRIOR * (scale - unchanged))
    return float(scale[0]), float(scale[1])


def _log_odds(probabilities: Probabilities) -> Float[np.ndarray, " words"]:
    probabilities = probabilities.astype(float).clip(1e-6, 1 - 1e-6)
    return np.log(probabilities / (1 - probabilities))
