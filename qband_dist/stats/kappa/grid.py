"""The fixed grid to which `auto` rounds κ down, so that groups share tables of critical values."""

from math import ceil, log2

STEPS_PER_HALVING = 8
RISK = 0.001  # the chance, over the seed, that a simulated κ is too large


def kappa_at(step: int) -> float:
    """Step 0 is ½, beyond which no κ is valid, and higher steps are smaller."""
    return 0.5 * 2.0 ** (-step / STEPS_PER_HALVING)


def step_below(kappa: float) -> int:
    """The first step whose κ is at most this one."""
    return max(0, ceil(-log2(2 * kappa) * STEPS_PER_HALVING))
