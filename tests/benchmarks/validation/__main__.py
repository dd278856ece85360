"""Print docs/validation.md, or the named sections of it."""

import argparse
import os
import platform
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

# Each is a module with a TITLE and a `section()` that returns a `Section`.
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


def processor():
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.validation", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    wanted = parser.parse_args().sections
    if unknown := set(wanted) - set(SECTIONS):
        parser.error(f"no section {min(unknown)!r}. Choose from: {', '.join(SECTIONS)}.")

    # Thread pools read these as they load, so nothing numerical is imported before this line.
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
    from .page import table

    start, findings, bodies = time.perf_counter(), [], []
    for name in wanted or SECTIONS:
        began, module = time.perf_counter(), import_module(f"{__package__}.{name}")
        section = module.section()
        findings.append([f"`{name}`", section.finding])
        bodies.append("\n\n".join([f"## {module.TITLE}", *section.blocks]))
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)
    if not wanted:
        libraries = ("qband-dist", "numpy", "numba", "scipy", "statsmodels")
        opening = OPENING.format(
            minutes=(time.perf_counter() - start) / 60,
            machine=f"{processor()}, {platform.machine()}, {platform.system()}",
            python=platform.python_version(),
            libraries=", ".join(f"{name} {version(name)}" for name in libraries),
        )
        bodies.insert(0, f"{opening}\n{table(['section', 'finding'], findings)}")
    sys.stdout.reconfigure(encoding="utf-8")
    print("\n\n".join(bodies))


if __name__ == "__main__":
    main()
