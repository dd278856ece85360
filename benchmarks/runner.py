"""Printing a page of docs/ from modules that each have a TITLE and a `section()`."""

import argparse
import os
import platform
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path


def processor():
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def print_page(package, sections, opening, libraries):
    """Run the sections and print them. Each opens with its finding."""
    parser = argparse.ArgumentParser(
        prog=f"python -m {package}", description="Print the page, or some sections."
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument(
        "--details", action="store_true", help="also print the tables that the page leaves out"
    )
    arguments = parser.parse_args()
    wanted = arguments.sections
    if unknown := set(wanted) - set(sections):
        parser.error(f"no section {min(unknown)!r}. Choose from: {', '.join(sections)}.")

    # Thread pools read these as they load, so nothing numerical is imported before this line.
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
    from .page import text

    start, bodies = time.perf_counter(), []
    for name in wanted or sections:
        began, module = time.perf_counter(), import_module(f"{package}.{name}")
        section = module.section()
        details = section.details if arguments.details else []
        bodies.append("\n\n".join([f"## {module.TITLE}", text(section.finding), *section.blocks, *details]))
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)
    if not wanted:
        opening = opening.format(
            minutes=(time.perf_counter() - start) / 60,
            machine=f"{processor()}, {platform.machine()}, {platform.system()}",
            cores=os.cpu_count(),
            python=platform.python_version(),
            libraries=", ".join(f"{name} {version(name)}" for name in libraries),
        )
        bodies.insert(0, opening.strip())
    sys.stdout.reconfigure(encoding="utf-8")
    print("\n\n".join(bodies))
