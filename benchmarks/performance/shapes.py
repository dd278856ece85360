"""What a shape costs beside the monotone band."""

import numpy as np

import qband_dist as qb

from ..page import Section, span, text
from .common import Ratio, best, ratios

TITLE = "Shapes"
CURVES = {"convex": lambda x: 3 * x, "s-shaped": lambda x: 5 * np.tanh(6 * x - 3)}
BLOCKS = 1000


def beside_monotone(rows, gamma, shape, refine, has_blocks=False):
    rng = np.random.default_rng(0)
    x = rng.random(rows)
    y = CURVES[shape](x) + rng.normal(size=rows)
    blocks = {"block": rng.integers(BLOCKS, size=rows), "independent": "blocks"} if has_blocks else {}
    assert qb.band(x, y, gamma, shape=shape, refine=refine, **blocks).outcome == "ok"
    runs = 5 if rows < 10**5 else 1
    shaped = best(lambda: qb.band(x, y, gamma, shape=shape, refine=refine, **blocks), runs)
    monotone = best(lambda: qb.band(x, y, gamma, **blocks), runs + 2)
    size = f"{rows:,} rows in {BLOCKS:,} blocks" if has_blocks else f"{rows:,} rows"
    work = f"`{shape}`, `{refine}`, {size}, γ = {gamma}"
    return Ratio(work, "the monotone band", shaped, monotone)


def section():
    found = [
        beside_monotone(2500, 0.5, "s-shaped", "envelope"),
        beside_monotone(200_000, 0.5, "s-shaped", "envelope"),
        beside_monotone(500, 0.5, "convex", "rows"),
        beside_monotone(20_000, 0.5, "convex", "rows"),
        beside_monotone(20_000, 0.95, "convex", "rows"),
        beside_monotone(20_000, 0.5, "s-shaped", "rows"),
        beside_monotone(20_000, 0.5, "convex", "rows", has_blocks=True),
        beside_monotone(10**6, 0.5, "convex", "rows"),
    ]
    finding = f"A shape makes a band take {span([each.median for each in found], '.1f')} times as long."
    about = """`qb.band` on tie-free x, with its simulations at hand. The convex curve is a straight line, on which
        most rows bear on every bound."""
    return Section(finding, [text(about), ratios(found)])
