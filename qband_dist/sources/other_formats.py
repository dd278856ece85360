"""Saying what a file is that cannot be read as Parquet, and how to convert it."""

import re
import shlex
import zlib
from contextlib import suppress
from typing import Any

from qband_dist.errors import InputError

# Any other file has to be Parquet, since Athena and Trino write theirs without an ending.
NOT_PARQUET = re.compile(
    r"(\.(md|txt|rst|csv|tsv|jsonl?|ndjson|ya?ml|toml|ini|xml|html?|log|pdf|png|jpe?g|svg|py|sh|sql|ipynb|xlsx?|orc"
    r"|avro|zip|crc|tmp|bak|inprogress|metadata|db)(\.gz|\.zst)?|(^|/)(readme|license|licence|notice|manifest))$",
    re.IGNORECASE,
)
_TEXT_ENDING = re.compile(r"\.(?:(csv|tsv)|jsonl?|ndjson)(\.gz|\.zst)?$", re.IGNORECASE)
_MAGIC = {b"ORC": "ORC", b"Obj\x01": "Avro", b"ARROW1": "Arrow IPC (Feather)", b"PK\x03\x04": "a zip archive"}


def unreadable(url: str, stream: Any, error: Exception) -> InputError:
    """The error for a file that Arrow could not read."""
    start = b""
    with suppress(OSError, ValueError):
        stream.seek(0)
        start = bytes(stream.read(4096))
    if start.startswith(b"PARE") or re.search("(en|de)crypt", str(error), re.IGNORECASE):
        return InputError(
            f"{url} is encrypted, and qband holds no keys. Decrypt the columns that the job needs into another file."
        )
    if name := next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None):
        return InputError(
            f"{url} is {name}, and qband reads only Parquet. Convert it, or move it out of the input."
        )
    zipped = start.startswith(b"\x1f\x8b")
    with suppress(zlib.error):
        start = zlib.decompressobj(31).decompress(start, 4096) if zipped else start
    ending = None if start.startswith(b"PAR1") else _TEXT_ENDING.search(url)
    if name := _text_format(start) or (ending and _format_of(ending)):
        return InputError(f"{url} is {name}, and qband reads only Parquet. {_conversion(url, name, zipped)}")
    cause = str(error).splitlines()[0].split("': ")[-1].rstrip(". ")
    return InputError(
        f"{url} is damaged or is not Parquet ({cause}). Write it again, or move it out of the input."
    )


def hint_for_folder(url: str, skipped: list[str]) -> str | None:
    """What to say of a folder that holds another format in place of Parquet."""
    for file in skipped:
        if ending := _TEXT_ENDING.search(file):
            name, pattern = _format_of(ending), f"{url}/**/*{ending[0]}"
            return f"It holds {name}, which qband does not read. {_conversion(pattern, name)}"
        if ending := re.search(r"\.(orc|avro)$", file, re.IGNORECASE):
            return f"It holds {ending[0]} files, which qband does not read. Convert them to Parquet."
    return None


def _format_of(ending: re.Match[str]) -> str:
    return "CSV" if ending[1] else "JSON"


def _text_format(start: bytes) -> str | None:
    text = start.removeprefix(b"\xef\xbb\xbf").lstrip()
    if start.startswith(b"PAR1") or re.search(rb"[\x00-\x08]", text):
        return None
    if text.startswith((b"{", b"[")):
        return "JSON"
    return "CSV" if re.match(rb"[^\n<]*[,;\t|][^\n]*\n", text) else None


def _conversion(url: str, name: str, zipped: bool = False) -> str:
    """One line for a shell. It needs no more than qband's own dependencies."""
    arguments = "'" + url.replace("'", "''") + "'" + (", compression='gzip'" if zipped else "")
    query = f"COPY (FROM read_{name.lower()}({arguments})) TO 'converted.parquet'"
    quoted = f'"{query}"' if re.fullmatch(r"[\w\s'()/*=,.:@+%-]*", query) else shlex.quote(query)
    return f"Convert it with: python -c 'import duckdb, sys; duckdb.sql(sys.argv[1])' {quoted}"
