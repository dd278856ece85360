"""Print docs/performance.md, or the named sections of it."""

from ..runner import print_page

SECTIONS = ("single", "jobs", "memory", "start_up", "scale", "regrouping", "report")

OPENING = """\
# Performance

This page is the output of

```sh
python -m tests.benchmarks.performance > docs/performance.md
```

which took {minutes:.0f} minutes on {cores} cores ({machine}) and needs about 12 GB of free disk.
Software: Python {python}, {libraries}.
Section names as arguments print just those sections. The machine was shared, so trust the ratios, which
are taken within one run with numba's cache warm, over the seconds.
"""

if __name__ == "__main__":
    print_page(__package__, SECTIONS, OPENING, ("qband-dist", "numpy", "numba", "pyarrow", "dask", "duckdb"))
