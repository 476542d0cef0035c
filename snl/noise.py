"""The law of the range errors, and its estimate from residuals."""

import math
from dataclasses import dataclass

import numpy as np

from snl.network import Floats

# Even the lightest tail is not quite normal, so that a gross error too rare to be sampled is discounted too.
TAILS = (30.0, 8.0, 4.0, 2.0, 1.0)
SAMPLE = 4000  # residuals; they fix the scale to about 1%


@dataclass(frozen=True)
class Noise:
    """A range's error is Student's t with `tail` degrees of freedom, times √(constant² + (proportional·length)²)."""

    constant: float
    proportional: float = 0.0
    tail: float = TAILS[0]

    def scale(self, lengths: Floats) -> Floats:
        return np.sqrt(self.constant**2 + (self.proportional * lengths) ** 2)

    def weight(self, z: Floats) -> Floats:
        """How far a residual of z scales is trusted: about 1 if it is ordinary, near 0 if it is gross."""
        return (1 + 1 / self.tail) / (1 + z**2 / self.tail)

    def cost(self, residuals: Floats, lengths: Floats) -> float:
        """The negative log-likelihood."""
        scale, tail = self.scale(lengths), self.tail
        norm = math.lgamma(tail / 2) - math.lgamma((tail + 1) / 2) + math.log(tail * math.pi) / 2
        return float(
            (norm + np.log(scale) + (tail + 1) / 2 * np.log1p((residuals / scale) ** 2 / tail)).sum()
        )


def fit_noise(residuals: Floats, lengths: Floats, n_unknowns: float, floor: float = 1e-12) -> Noise:
    """The most likely law, among a few tails and a few mixes of constant and proportional noise.

    Args:
        residuals, lengths: of the ranges, after a fit.
        n_unknowns: how many numbers were fitted. The residuals are smaller than the errors by that share.
        floor: the least scale, relative to the mean length.
    """
    spent = min(n_unknowns / max(len(residuals), 1), 0.9)
    step = -(-len(residuals) // SAMPLE) or 1
    residuals, lengths = residuals[::step], lengths[::step]
    spare = len(residuals) * (1 - spent)
    unit = float(lengths.mean()) if lengths.any() else 1.0
    if not residuals.any():
        return Noise(floor * unit)
    # The knee is the length at which the two kinds of noise are equal. Below the least one, a length is no
    # longer known well enough to set its own weight.
    least = max(0.2 * math.sqrt(spent), 0.01)
    knees = np.array([math.inf, 2.0, 1.0, 0.5, 0.25, least] if spare > 30 else [math.inf])
    squares = (residuals / unit) ** 2 / (1 + (lengths / unit / knees[:, None]) ** 2)
    best, best_cost = Noise(floor * unit), math.inf
    # A fit can zero `spent` of the residuals, and under too heavy a tail that alone looks like exact data.
    tails = [t for t in TAILS if t / (t + 1) > min(1.3 * spent, 0.95)]
    # And a handful of residuals cannot show that the tails are light.
    for tail in [t for t in tails if t <= max(4, spare / 4)] or tails[-1:]:
        variance = np.median(squares, axis=1, keepdims=True) / 0.5 + floor**2
        for _ in range(8):  # the fixed point of the likelihood equation, less the share that was spent
            weights = (tail + 1) / (tail + squares / variance)
            variance = (weights * squares).mean(1, keepdims=True) / (
                weights.mean(1, keepdims=True) - spent
            ).clip(0.1)
            variance = variance.clip(floor**2)
        for knee, scale in zip(knees, np.sqrt(variance[:, 0])):
            noise = Noise(float(scale * unit), float(scale / knee), tail)
            # Judged on residuals grown back to the errors' size; a second kind of noise must earn its place.
            cost = noise.cost(residuals / math.sqrt(1 - spent), lengths) + (3 if knee < math.inf else 0)
            if cost < best_cost:
                best, best_cost = noise, cost
    return best
