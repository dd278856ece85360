"""Print docs/performance.md, or the named sections of it."""

from ..runner import print_page

SECTIONS = (
    "monitor",
    "week",
    "jobs",
    "memory",
    "scale",
    "blocks",
    "limits",
    "windows",
    "comparing",
    "gate",
    "derived",
    "weights",
    "start_up",
    "quiet_night",
    "report",
    "million",
    "history",
    "explaining",
    "scoring",
    "single",
    "shapes",
    "regrouping",
)

OPENING = """\
# Performance

## Sizing a cluster

Run `qband plan JOB` first: it prints the rows, the batches and the memory that a worker needs.

- **Memory.** Give each worker one thread and [1.5 GB](#memory). A segment of over 2 million rows needs more, at the
  bytes a row that `qband plan` prints.
- **Workers.** Time is in proportion to rows × levels ÷ workers. Scale it from [the monitor](#the-monitor), and allow
  for [blocks](#block-bands) and [a baseline](#comparing-two-sets-of-rows).
  More workers than a quarter of the batches gain little, and one band never uses more than one core.
- **Storage.** Leave room under the output for [the staged rows](#past-one-machine) until the run has published.

## How this was measured

This page is the output of

```sh
python -m benchmarks.performance > docs/performance.md
```

which took {minutes:.0f} minutes on {cores} cores ({machine}) and needs about 12 GB of free disk.
Software: Python {python}, {libraries}.
`--help` lists the sections, which can be printed alone, and `--details` adds more tables.

The cores are shared, so trust the ratios over the seconds. Two pieces of work that are compared take *turns*: a figure
is then the median, and brackets hold the range of the turns' ratios. numba's cache is warm unless a line says
otherwise. γ is a level.
"""

if __name__ == "__main__":
    print_page(__package__, SECTIONS, OPENING, ("qband-dist", "numpy", "numba", "pyarrow", "dask", "duckdb"))
