"""A starter job from the schema and the first rows of some data."""

import json
import os
import re

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from qband_dist.errors import InputError, printable
from qband_dist.job.secrets import scrub
from qband_dist.lake.footers import opened, read_footers
from qband_dist.lake.listing import Root, find_files
from qband_dist.lake.partitions import guess_type
from qband_dist.roles import KINDS, as_float
from qband_dist.values import kind, plain

_SAMPLE_ROWS = 65536
_RESPONSE = re.compile(
    r"^y$|latency|duration|delay|elapsed|response|power|price|cost|(_|^)(ms|us|sec|seconds)$", re.I
)
_SIZE = re.compile(r"^x$|size|bytes|tokens|length|count|speed|distance|load|weight", re.I)
_CALENDAR = re.compile(r"^(year|month|day|hour|date|dt|ds)$", re.I)


def starter_job(data: str) -> str:
    listing = find_files([Root.of(data, os.getcwd())], {}, (), {})
    files = listing.files[:20]
    file, footer = max(zip(files, read_footers(files, {}), strict=True), key=lambda pair: pair[1].rows)
    keys = {key: listing.declared.get(key) or guess_type(texts) for key, texts in listing.key_texts.items()}
    types = keys | dict(zip(footer.schema.names, footer.schema.types, strict=True))
    flat = [field.name for field in footer.schema if kind(field.type) not in ("nested", "null")]
    with opened(file, {}) as source:
        sample = (
            next(pq.ParquetFile(source).iter_batches(_SAMPLE_ROWS, [0], flat), None) if footer.rows else None
        )
    variety = {name: len(sample[name].cast(plain(types[name])).unique()) if sample else 0 for name in flat}

    def best(role: str, hint: re.Pattern[str], taken: str = "") -> str:
        fitting = [name for name in flat if kind(types[name]) in KINDS[role] and name != taken]
        if not fitting:
            raise InputError(
                f"{data} needs a column of numbers for y, and one of numbers or times for x. "
                f"It has: {', '.join(types)}."
            )
        return max(
            fitting,
            key=lambda name: (
                bool(hint.search(name)),
                variety[name] > 1,
                kind(types[name]) in KINDS["y"],
                variety[name],
            ),
        )

    y = best("y", _RESPONSE)
    x = best("x", _SIZE, y)
    few = max(len(sample or ()) // 20, 1)
    labels = [name for name in flat if kind(types[name]) in ("text", "boolean") and variety[name] <= few]
    labels += [name for name in flat if kind(types[name]) == "integer" and variety[name] <= min(few, 20)]
    by = [
        name for name in dict.fromkeys([*keys, *labels]) if name not in (x, y) and not _CALENDAR.match(name)
    ][:3]
    falling = sample is not None and _falls(sample[x], sample[y])
    name = re.sub(r"\W+", "-", os.path.splitext(os.path.basename(Root.of(data, os.getcwd()).url))[0]).strip(
        "-"
    )
    columns = "".join(f"#   {printable(column)}: {printable(type_)}\n" for column, type_ in types.items())
    return f"""\
# A starter job. x, y, by and direction are guesses: check them, then try `qband plan` and `qband run`.
# Paths start at this file's folder. The columns are:
{columns}
[input]
path = {_quoted(scrub(data))}
x = {_quoted(x)}
y = {_quoted(y)}
by = [{", ".join(map(_quoted, by))}]
# block = "day"  # a column whose rows may be alike: measures whether they are independent

[band]
gammas = [0.5, 0.95]
direction = "{"decreasing" if falling else "increasing"}"
shape = "monotone"  # or "convex", "concave", "s-shaped", if that is known

[output]
path = {_quoted(_output_path(data, name or "bands"))}

# [[check]]
# name = "p95 within the objective"
# gamma = 0.95
# max = 1000
"""


def _output_path(data: str, name: str) -> str:
    inside = os.path.abspath("out").startswith(Root.of(data, os.getcwd()).url + os.sep)
    return f"../{name}-bands" if inside else f"out/{name}"


def _falls(x: pa.Array, y: pa.Array) -> bool:
    both = pc.and_(x.is_valid(), pc.is_finite(as_float(y)))
    ranks = [
        pc.rank(column.filter(both), tiebreaker="min").to_numpy().astype(float) for column in (x, as_float(y))
    ]
    return len(ranks[0]) > 1 and bool((ranks[0] - ranks[0].mean()) @ (ranks[1] - ranks[1].mean()) < 0)


def _quoted(text: str) -> str:
    """As a TOML string, with nothing that a terminal would act on."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
