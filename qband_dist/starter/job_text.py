"""`qband init`: a job for some data, which says why it has each setting."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from qband_dist.errors import InputError, printable
from qband_dist.job.secrets import scrub
from qband_dist.job.templates import each_string, escaped, with_variables_escaped
from qband_dist.sources.preview import preview
from qband_dist.sources.roots import Root
from qband_dist.starter.choices import Choices
from qband_dist.starter.columns import Column
from qband_dist.starter.measures import choose_count, choose_sample_rate, choose_y
from qband_dist.starter.segments import choose_keys, choose_x
from qband_dist.starter.times import choose_window

_INPUT_KEYS = ("y", "missing_y", "x", "by", "block", "count", "sample_rate", "max_sample_rate", "window")


def starter_job(
    data: str, *, y: str | None = None, x: str | None = None, by: Sequence[str] = (), time: str | None = None
) -> str:
    """The keywords spare a guess. An empty `x` or `time` means none."""
    root = Root.of(data, os.getcwd())
    seen = preview(root)
    columns = {name: Column(name, sampled) for name, sampled in seen.sample.items() if len(sampled.values)}
    if not columns:
        raise InputError(f"{data} has no row with a column of single values. Flatten it upstream.")
    choices = Choices(columns=columns, rows=seen.rows)
    by = [part for name in by for part in ([name] if name in columns else re.split(r"\s*,\s*", name))]
    for flag, names in (("--x", [x]), ("--by", by)):
        choices.taken |= {choices.named(name, flag).name for name in names if name}

    values = choose_y(choices, y)
    last_day = choose_window(choices, time)
    choose_sample_rate(choices)
    choose_count(choices, values)
    choose_x(choices, values, choose_keys(choices, values, by), x)

    lines = [
        "# A starter job. Check its choices, then `qband run` it. Paths start at this file's folder.",
        "# The columns are:",
        *(f"#   {printable(column)}: {printable(type_)}" for column, type_ in seen.types.items()),
        *_section("input", {"path": escaped(scrub(data))}, choices, _INPUT_KEYS),
        *(
            _section("input.columns", each_string(choices.derived, escaped), choices)
            if choices.derived
            else ()
        ),
        *(_section("window", {}, choices, ["time", "length"]) if last_day else ()),
        *_section("band", {"gammas": [0.5, 0.95]}, choices, ["direction"]),
        *_section("output", {"path": _output_path(root)}, choices),
        *_next_steps(choices, last_day),
    ]
    return "\n".join([*lines, ""])


def _section(name: str, given: dict[str, Any], choices: Choices, chosen: Sequence[str] = ()) -> Iterator[str]:
    """The settings that need no reason, and then those of the `chosen` keys that the job has."""
    yield from ("", f"[{name}]")
    for key, value in given.items():
        yield f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"
    for key in chosen:
        if setting := choices.settings.get(f"{name}.{key}"):
            value = each_string(setting.value, with_variables_escaped)  # a column's name takes no {date}
            written = f"# No {key}:" if value is None else f"{key} = {_toml(value)}  #"
            yield f"{written} {printable(setting.why)}"


def _next_steps(choices: Choices, last_day: date | None) -> list[str]:
    check = ["# [[check]]", '# name = "p95"', "# gamma = 0.95"]
    if choices.settings["input.x"].value is not None:
        check.append('# scope = "overall"  # of all rows together; without this, the limit holds at every x')
    if not choices.settings["input.by"].value:
        return [
            "",
            "# For alerts, uncomment this check, and write your objective as its max.",
            *check,
            "# max = 1000",
        ]
    day = f" --date {last_day}" if last_day else ""
    return [
        "",
        "# For alerts, uncomment this check. Give it a max if you have an objective. If you have none, then",
        f"# `qband limits THIS_FILE --to limits.csv{day}` writes a limit for each segment.",
        *check,
        '# limits = "limits.csv"',
    ]


def _output_path(root: Root) -> str:
    name = re.sub(r"\W+", "-", os.path.splitext(os.path.basename(root.url))[0]).strip("-") or "bands"
    inside = os.path.abspath("out").startswith(root.url + os.sep)
    return f"../{name}-bands" if inside else f"out/{name}"


def _toml(value: Any) -> str:
    """A number, a text or a list of them, with nothing that a terminal would act on."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
