"""Small lakes and jobs, and the command as users run it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROOT = Path(__file__).parents[2]
QBAND = (sys.executable, "-m", "qband_dist")


def sample(rows=900, keys=("a", "b", "c"), seed=0, shift=0.0):
    """Columns g, x and y: whole numbers in no order, with ties in both."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 60, rows)
    keys = keys if isinstance(keys, pa.Array) else pa.array(keys)
    g = keys.take(rng.permutation(np.arange(rows) % len(keys)))
    return pa.table({"g": g, "x": x, "y": np.round(x + shift + rng.normal(0, 8, rows)) + 0.0})


def write(table, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path, **options)
    return path


def pieces(table, count):
    return [table.take(rows) for rows in np.array_split(np.arange(len(table)), count)]


def write_lake(tables, folder):
    for number, table in enumerate(pieces(tables, 3) if isinstance(tables, pa.Table) else tables):
        write(table, folder / f"part-{number}.parquet")
    return folder


def job(source, out, **sections):
    """A job on `sample` that runs in this process. Each section's keys are added to the usual ones."""
    usual = {
        "input": {
            "path": [str(p) for p in source] if isinstance(source, list) else str(source),
            "x": "x",
            "y": "y",
            "by": ["g"],
        },
        "band": {"gammas": [0.5, 0.9]},
        "output": {"path": str(out)},
        "cluster": {"workers": 0},
    }
    return sections | {name: keys | sections.get(name, {}) for name, keys in usual.items()}


def toml(value):
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items() if item is not None) + "}"
        )
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def job_file(settings, path):
    path.write_text("".join(f"{name} = {toml(section)}\n" for name, section in settings.items()))
    return path


def qband(*arguments, **options):
    return subprocess.run(
        [*QBAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
