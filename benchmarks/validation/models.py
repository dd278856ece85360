"""Designs, curves and noises whose true quantile curve is known at every x."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import expit

CURVES = {
    "flat": np.zeros_like,
    "smooth": lambda x: 3 * expit(8 * (x - 0.5)),
    "jumping": lambda x: 3.0 * (x >= 0.43),
    "steep": lambda x: 30 * x,
    "linear": lambda x: 3 * x,
    "cusp": lambda x: 3 * np.sign(x - 0.5) * np.sqrt(np.abs(x - 0.5)),
}
NOISES = ("normal", "Cauchy", "heteroscedastic", "Poisson")


def seeded(*labels):
    """A stream of its own for each cell of the study, so that a section can run alone."""
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))


def tie_free(rows):
    return (np.arange(rows) + 0.5) / rows


def tied(rows, distinct):
    """Ascending draws from evenly spaced values in (0, 1), so that their counts are uneven."""
    return np.sort(seeded("design", rows, distinct).choice(tie_free(distinct), rows))


@dataclass(frozen=True)
class Model:
    curve: str
    noise: str
    gamma: float

    def quantile(self, x):
        if self.noise == "Poisson":
            return stats.poisson.ppf(self.gamma, self._rate(x))
        return CURVES[self.curve](x)

    def draw(self, x, samples, rng):
        """A row of y for each sample."""
        shape = samples, len(x)
        if self.noise == "Poisson":
            return rng.poisson(self._rate(x), shape).astype(float)
        if self.noise == "Cauchy":
            return self.quantile(x) + rng.standard_cauchy(shape) - stats.cauchy.ppf(self.gamma)
        scale = {"normal": 1, "heteroscedastic": 0.2 + 2 * x}[self.noise]
        return self.quantile(x) + scale * (rng.standard_normal(shape) - stats.norm.ppf(self.gamma))

    def _rate(self, x):
        return 3 + 2 * CURVES[self.curve](x)
