"""Print docs/validation.md, or the named sections of it."""

from ..runner import print_page

SECTIONS = (
    "coverage",
    "rivals",
    "shapes",
    "blocks",
    "block_length",
    "dependence",
    "sampled",
    "defaults",
    "breaches",
    "alerts",
    "causes",
    "direct",
    "comparison",
    "gate",
    "tightness",
    "paper",
    "families",
    "rates",
    "rows_needed",
)

OPENING = """\
# Validation

Do the bands cover, and are they tight? This page and its pictures are the output of

```sh
python -m benchmarks.validation > docs/validation.md
```

which took {minutes:.1f} minutes on one core ({machine}).
Software: Python {python}, {libraries}.
`--details` adds the full tables, and `--help` lists the sections, which can be printed alone.

All draws are seeded. Settings are the defaults (α = 0.05) unless stated, n is the number of rows, σ is the
noise's standard deviation, and ± is one standard error.
"""

if __name__ == "__main__":
    libraries = ("qband-dist", "numpy", "numba", "scipy", "statsmodels")
    print_page(__package__, SECTIONS, OPENING, libraries)
