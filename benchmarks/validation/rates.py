"""The paper's rates of convergence, as slopes."""

import numpy as np

from ..page import Section, table, text
from .measure import batches, find_kappa
from .models import CURVES, Model, tie_free

TITLE = "Rates"
SAMPLES = {1000: 400, 4000: 200, 16_000: 60, 64_000: 24, 256_000: 10}  # by n
FAMILIES = ("triangular", "multiscale")


def middle_width(bands):
    return bands.width[:, np.abs(bands.x - 0.5) < 0.25].mean(axis=1)


def centre_width(bands):
    return bands.width[:, len(bands.x) // 2]


def jump_stretch(bands):
    halfway = CURVES["jumping"](np.array([0, 1])).mean()
    return ((bands.lower < halfway) & (halfway < bands.upper)).mean(axis=1)


# The curve, what is measured on it, how, and the exponent of ρ in the paper's bound.
CASES = (
    ("flat", "mean width on (0.25, 0.75)", middle_width, 1 / 2),
    ("linear", "mean width on (0.25, 0.75)", middle_width, 1 / 3),
    ("cusp", "width at the cusp", centre_width, 1 / 4),
    ("jumping", "length of x where the band holds the jump's midpoint", jump_stretch, 1),
)


def slope(values):
    """Of log mean on log ρ by least squares, and its standard error by the delta method."""
    n = np.array(list(SAMPLES))
    centred = np.log(np.log(n) / n) - np.log(np.log(n) / n).mean()
    weights = centred / np.sum(centred**2)
    means = np.array([found.mean() for found in values])
    errors = np.array([found.std(ddof=1) / np.sqrt(len(found)) for found in values]) / means
    return weights @ np.log(means), np.linalg.norm(weights * errors)


def section():
    rows, defaults = [], []
    kappas = {
        (n, f): find_kappa(tie_free(n), 0.5, kappa="bonferroni", family=f) for n in SAMPLES for f in FAMILIES
    }

    def measured(curve, measure, family, n):
        found = batches(
            tie_free(n), Model(curve, "normal", 0.5), SAMPLES[n], kappas[n, family], family=family
        )
        return np.concatenate([measure(batch) for batch in found])

    for curve, what, measure, exponent in CASES:
        slopes = [slope([measured(curve, measure, family, n) for n in SAMPLES]) for family in FAMILIES]
        rows.append(
            [curve, what, f"{exponent:.3f}", *(f"{value:.3f} ± {error:.3f}" for value, error in slopes)]
        )
        defaults.append(f"{slopes[-1][0]:.2f} ({curve}; in theory {exponent:.2f})")
    return Section(
        f"The band shrinks as log(n)/n to the power {', '.join(defaults)}.",
        [
            text(f"""These are slopes in logarithms over n = {min(SAMPLES):,} to {max(SAMPLES):,}, with γ = 0.5, normal
                noise and `bonferroni`, so that one rule serves every n. The cusp is a signed square root. At the
                jump, the measure is how closely the band locates it; elsewhere it is the width."""),
        ],
        details=[
            text("""With ρ = log(n)/n, the paper bounds the width by a multiple of √ρ where the curve is flat and
                of ρ^(β/(2β+1)) where it is Hölder with exponent β, and locates a jump to within a multiple of ρ.
                The linear curve has β = 1, and the cusp β = 1/2. The errors are those of sampling only; the rates
                are asymptotic."""),
            table(["curve", "measure", "theory", *(f"`{family}`" for family in FAMILIES)], rows),
        ],
    )
