"""Reading a job file's TOML, and overriding its keys from the command line."""

import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from qband_dist.errors import JobError

MOST_BYTES = 1 << 20
_DEEPEST = 32  # lists and tables within each other; no key takes more than four


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise JobError("--set takes KEY=VALUE, such as --set band.alpha=0.01.")
    try:
        return key.strip(), _parse(f"value = {value}", f"--set {key}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def override_text(key: str, value: Any) -> str:
    """The reverse of `parse_override`."""
    return f"{key}={json.dumps(value, default=str, ensure_ascii=False, separators=(', ', ' = '))}"


def override(settings: dict[str, Any], key: str, value: Any) -> None:
    """Set a key such as "band.alpha" or "check.0.max"."""
    *parents, last = key.split(".")
    table: Any = settings
    for part in parents:
        if isinstance(table, list) and part.isdigit() and int(part) < len(table):
            table = table[int(part)]
        elif isinstance(table, dict):
            table = table.setdefault(part, {})
    if not isinstance(table, dict):
        raise JobError(f"--set {key} leads to no key of the job. Write it as band.alpha, or as check.0.max.")
    if parents == ["band"] and last in ("gamma", "gammas"):
        table.pop("gamma", None)
        table.pop("gammas", None)
    table[last] = value


def read_settings(file: Path) -> dict[str, Any]:
    """The sections of a job file."""
    try:
        with file.open("rb") as stream:
            content = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise JobError(
            f"The job file {file} cannot be read: {error.strerror}. `qband init DATA` prints one."
        ) from None
    if content.startswith(b"PAR1"):
        raise JobError(f"{file} is data, not a job file. `qband init {file}` prints a job for it.")
    if len(content) > MOST_BYTES:
        raise JobError(
            f"{file} is over the limit of 1 MiB for a job file. Name a folder or glob in place of many files."
        )
    text = decoded(content, str(file))
    try:
        return _parse(text, str(file))
    except tomllib.TOMLDecodeError as error:
        raise JobError(f"{file} is not valid TOML: {error}. {_cure(text, str(error))}") from None


def decoded(content: bytes, name: str) -> str:
    """The text of a job file or of a table of limits, with "\\n" at the end of each line."""
    content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    try:
        # UTF-16 without a BOM would pass, since its zero bytes are valid UTF-8. The byte 0xFF never is.
        return content.replace(b"\0", b"\xff").decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise JobError(
            f'{name}, line {line}: this is not UTF-8 text. Save it as UTF-8, or from a spreadsheet as "CSV UTF-8".'
        ) from None


def _parse(text: str, source: str) -> dict[str, Any]:
    too_deep = JobError(f"{source} has lists or tables over {_DEEPEST} deep. Check its brackets.")
    try:
        settings = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise too_deep from None
    except ValueError:  # Python refuses to read an integer of thousands of digits
        raise JobError(f"{source} holds a number that is too long to read. Shorten or quote it.") from None
    level: list[Any] = [settings]
    for _ in range(_DEEPEST):
        nested = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in nested for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return settings


def _cure(text: str, error: str) -> str:
    """Advice on a TOML error. It names the character, never the line: that may hold a secret."""
    place = re.search(r"line (\d+), column (\d+)", error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found == "`" or not found.isascii():
        return (
            f"The character there is a {unicodedata.name(found, 'stray one').lower()}: remove or retype it."
        )
    return "Text needs straight \"quotes\", and a Windows path 'single' ones."
