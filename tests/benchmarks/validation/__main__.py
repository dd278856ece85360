"""Print docs/validation.md, or the named sections of it."""

from ..runner import print_page

SECTIONS = (
    "paper",
    "coverage",
    "tightness",
    "rates",
    "shapes",
    "families",
    "rivals",
    "rows_needed",
    "breaches",
    "dependence",
)

OPENING = """\
# Validation

Do the bands cover, and are they tight? This page is the output of

```sh
python -m tests.benchmarks.validation > docs/validation.md
```

which took {minutes:.1f} minutes on one core ({machine}).
Software: Python {python}, {libraries}.
Section names as arguments print just those sections. All draws are seeded, so only times change between runs.

The data are simulated, since coverage needs a known curve. Settings are the defaults (α = 0.05,
`multiscale`, `auto`) unless stated, ± is one standard error, and n is the number of rows. A share of 0 or
100 without ± means none or all of the samples.
"""

if __name__ == "__main__":
    print_page(__package__, SECTIONS, OPENING, ("qband-dist", "numpy", "numba", "scipy", "statsmodels"))
