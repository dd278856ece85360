"""Print docs/performance.md, or the named sections of it."""

from ..runner import print_page

SECTIONS = (
    "single",
    "shapes",
    "jobs",
    "blocks",
    "limits",
    "windows",
    "comparing",
    "gate",
    "derived",
    "weights",
    "memory",
    "start_up",
    "scale",
    "regrouping",
    "report",
    "history",
    "explaining",
    "scoring",
)

OPENING = """\
# Performance

This page is the output of

```sh
python -m benchmarks.performance > docs/performance.md
```

which took {minutes:.0f} minutes on {cores} cores ({machine}) and needs about 12 GB of free disk.
Software: Python {python}, {libraries}.
Section names as arguments print just those sections, and `--details` adds more tables. Trust the ratios,
which are taken within one run, over the seconds. numba's cache is warm unless a line says otherwise.
Where works take turns, figures are medians and brackets hold the range of the turns' ratios. The cores are shared,
so a target inside that range may go either way in another run.
"""

if __name__ == "__main__":
    print_page(__package__, SECTIONS, OPENING, ("qband-dist", "numpy", "numba", "pyarrow", "dask", "duckdb"))
