"""A starter job from the schema and the first rows of some data."""

import json
import os
import re
from collections.abc import Collection
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import NANOSECONDS, kind
from qband_dist.errors import InputError, printable
from qband_dist.job.secrets import scrub
from qband_dist.rows import KINDS, as_float
from qband_dist.sources.nested import quoted
from qband_dist.sources.preview import Preview, preview
from qband_dist.sources.roots import Root

_RESPONSE = re.compile(
    r"^y$|latency|duration|delay|elapsed|response|power|price|cost|([_.]|^)(ms|us|sec|seconds)$", re.I
)
_SIZE = re.compile(r"^x$|size|bytes|tokens|length|count|speed|distance|load|weight", re.I)
_CALENDAR = re.compile(r"^(year|month|day|hour|date|dt|ds)$", re.I)
_DAY = re.compile(r"^(day|date|dt|ds)$|_date$", re.I)
_USER = re.compile(r"([_.]|^)(user|customer|client|account|session|device|visitor)([_.]?(id|name))?$", re.I)
_IDENTIFIER = re.compile(r"([_.]|^)(?i:id)$|[a-z]Id$")
_START, _END = re.compile(r"start|begin|received", re.I), re.compile(r"(?<![a-z])end|finish|complete", re.I)
_FEWEST_BLOCKS = 100  # that a suggested unit of time should cut the sampled rows into


class _Suggestion(NamedTuple):
    name: str
    expression: str | None = None  # if it is no stored column


def starter_job(data: str) -> str:
    root = Root.of(data, os.getcwd())
    seen = preview(root)
    y = _guess_y(seen, data)
    x = _best(seen, "x", _SIZE, taken=[y.name, *(_times(seen) if y.expression else ())])
    block = _guess_block(seen)
    by = _guess_by(seen, taken=[x, y.name, block and block.name])
    falls = x is not None and y.expression is None and _falls(seen.sample[x], seen.sample[y.name])
    name = re.sub(r"\W+", "-", os.path.splitext(os.path.basename(root.url))[0]).strip("-") or "bands"

    lines = [
        "# A starter job. x, y, by and direction are guesses: check them, then try `qband plan` and `qband run`.",
        "# Paths start at this file's folder. The columns are:",
        *(f"#   {printable(column)}: {printable(type_)}" for column, type_ in seen.types.items()),
        "",
        "[input]",
        f"path = {_quoted(scrub(data))}",
        "# No column suits as x, so each group gets one interval." if x is None else f"x = {_quoted(x)}",
        f"y = {_quoted(y.name)}",
        *([f"columns.{y.name} = {_quoted(y.expression)}"] if y.expression else []),
        f"by = [{', '.join(map(_quoted, by))}]",
        *_block_lines(block),
        "",
        "[band]",
        "gammas = [0.5, 0.95]",
    ]
    if x is not None:
        lines.append(f'direction = "{"decreasing" if falls else "increasing"}"')
        lines.append('shape = "monotone"  # or "convex", "concave", "s-shaped", if that is known')
    lines += ["", "[output]", f"path = {_quoted(_output_path(root, name))}", ""]
    lines += ["# [[check]]", '# name = "p95 within the objective"', "# gamma = 0.95", "# max = 1000", ""]
    return "\n".join(lines)


def _variety(seen: Preview, name: str) -> int:
    return len(seen.sample[name].unique())


def _times(seen: Preview) -> list[str]:
    return [name for name, values in seen.sample.items() if "timestamp" in kind(values.type)]


def _best(seen: Preview, role: str, hint: re.Pattern[str], taken: Collection[str] = ()) -> str | None:
    """The column that best suits as x or y."""
    fitting = [name for name in seen.sample if kind(seen.types[name]) in KINDS[role] and name not in taken]
    if role == "x":  # a quantile is not monotone along an id, or along a constant
        fitting = [name for name in fitting if not _IDENTIFIER.search(name) and _variety(seen, name) != 1]

    def merit(name: str) -> tuple[bool | int, ...]:
        variety, is_number = _variety(seen, name), kind(seen.types[name]) in KINDS["y"]
        return not _IDENTIFIER.search(name), bool(hint.search(name)), variety > 1, is_number, variety

    return max(fitting, key=merit, default=None)


def _guess_y(seen: Preview, data: str) -> _Suggestion:
    y = _best(seen, "y", _RESPONSE)
    start, end = (next(filter(pattern.search, _times(seen)), None) for pattern in (_START, _END))
    if start and end and start != end and not (y and _RESPONSE.search(y)):
        difference = f"epoch_us({_in_sql(end, seen)}) - epoch_us({_in_sql(start, seen)})"
        return _Suggestion(_free_name("duration_ms", seen), f"({difference}) / 1000")
    if y is None:
        raise InputError(f"{data} needs a column of numbers for y. It has: {', '.join(seen.types)}.")
    return _Suggestion(y)


def _guess_by(seen: Preview, taken: Collection[str | None]) -> list[str]:
    """Up to three of the partition keys and the columns with few values."""
    few = max(len(next(iter(seen.sample.values()))) // 20, 1)
    labels = [name for name in seen.sample if kind(seen.types[name]) in ("text", "boolean")]
    codes = [name for name in seen.sample if kind(seen.types[name]) == "integer"]
    names = [
        *seen.keys,
        *(name for name in labels if _variety(seen, name) <= few),
        *(name for name in codes if _variety(seen, name) <= min(few, 20)),
    ]
    return [name for name in names if name not in taken and not _CALENDAR.match(name)][:3]


def _guess_block(seen: Preview) -> _Suggestion | None:
    """A user, a stretch of time or a day, whose rows are likely to be alike."""
    single = [name for name, type_ in seen.types.items() if kind(type_) not in ("nested", "null")]
    if user := next(filter(_USER.search, single), None):
        return _Suggestion(user)
    if times := _times(seen):
        values = seen.sample[times[0]]
        least, greatest = (end or 0 for end in pc.min_max(values.cast(pa.int64())).as_py().values())
        hours = (greatest - least) * NANOSECONDS[values.type.unit] / 3.6e12
        unit = "day" if hours >= 24 * _FEWEST_BLOCKS else "hour" if hours >= _FEWEST_BLOCKS else "minute"
        return _Suggestion(_free_name(unit, seen), f"date_trunc('{unit}', {_in_sql(times[0], seen)})")
    days = [name for name in single if kind(seen.types[name]) == "date"] + list(filter(_DAY.search, single))
    return _Suggestion(days[0]) if days else None


def _block_lines(block: _Suggestion | None) -> list[str]:
    if block is None:
        return [
            '# block = "day"  # a column whose rows may be alike: only whole blocks then count as independent'
        ]
    return [
        "# Name a block if its rows may be alike. Only whole blocks then count as independent.",
        f"# block = {_quoted(block.name)}",
        *([f"# columns.{block.name} = {_quoted(block.expression)}"] if block.expression else []),
    ]


def _in_sql(name: str, seen: Preview) -> str:
    return quoted(seen.steps[name])


def _free_name(name: str, seen: Preview) -> str:
    """A name for a derived column that hides no stored one."""
    while name in map(str.lower, seen.types):
        name += "_of_row"
    return name


def _output_path(root: Root, name: str) -> str:
    inside = os.path.abspath("out").startswith(root.url + os.sep)
    return f"../{name}-bands" if inside else f"out/{name}"


def _falls(x: pa.Array, y: pa.Array) -> bool:
    """Whether the ranks of x and y are negatively correlated."""
    both = pc.and_(x.is_valid(), pc.is_finite(as_float(y)))
    x_ranks, y_ranks = (
        pc.rank(column.filter(both), tiebreaker="min").to_numpy() for column in (x, as_float(y))
    )
    return len(x_ranks) > 1 and bool((x_ranks - x_ranks.mean()) @ (y_ranks - y_ranks.mean()) < 0)


def _quoted(text: str) -> str:
    """As a TOML string, with nothing that a terminal would act on."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
