"""What knowing the S-shape gains in the paper's setting."""

from functools import partial

import numpy as np

from jobs import paper_data

from ..page import Section, Share, span, table, text
from .measure import bands, find_kappa, width_ratio
from .models import seeded
from .paper import JOB

TITLE = "The gain from an S-shape"
SAMPLES = 300


def section():
    rows, gains = [], {n: [] for n in paper_data.ROWS}
    for n in paper_data.ROWS:
        x = paper_data.sample(n)[0]
        ys = paper_data.response(x, seeded("shapes", n).standard_normal((SAMPLES, n)))
        for gamma in JOB["gammas"]:
            kappa = find_kappa(x, gamma, kappa="monte-carlo", family=JOB["family"])
            both = [
                bands(x, ys, gamma, kappa, family=JOB["family"], shape=s) for s in ("monotone", "s-shaped")
            ]
            plain, shaped = (found.width for found in both)
            gains[n].append(1 - width_ratio(shaped, plain))
            means = [f"{width[np.isfinite(plain)].mean():.2f}" for width in (plain, shaped)]
            covered = [Share.of(found.cover(partial(paper_data.quantile, gamma=gamma))) for found in both]
            rows.append([f"{n:,}", gamma, *means, f"{gains[n][-1]:.1%}", *covered])
    head = [
        "n",
        "γ",
        "width, `monotone`",
        "`s-shaped`",
        "narrower by",
        "coverage in %, `monotone`",
        "`s-shaped`",
    ]
    found = " and ".join(f"{span(gain, '.0%')} at n = {n:,}" for n, gain in gains.items())
    return Section(
        f"`s-shaped` narrows the band by {found}.",
        [
            text(f"""{SAMPLES} samples from `jobs/paper_data.py` for each n, with the sizes of
                `jobs/paper.toml` and `monte-carlo`. Widths are means over the distinct x where the monotone
                band is finite. The paper sees little gain at n = 500 and much at n = 2,500; its curve is not
                ours, and the gain depends on the curve."""),
            table(head, rows),
        ],
    )
