"""Reading a CSV file as people and their spreadsheets save it."""

import codecs
import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from qband_dist.errors import JobError

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 50  # above the header, at most
_GROUPING = str.maketrans({"−": "-"} | dict.fromkeys(" '\u2019\xa0\u202f\u2009"))
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


class Sheet(NamedTuple):
    header: list[str]
    rows: list[list[str]]  # as long as the header, without the space around each cell
    lines: list[int]  # of each row in the file
    separator: str


def read_sheet(content: bytes, name: str, is_header: Callable[[list[str]], bool]) -> Sheet | None:
    """The rows below the first one that is a header; None if there is none."""
    text = _decoded(content)
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            header = next(filter(is_header, map(_cleaned, islice(reader, _TITLE_ROWS))), None)
            if header is None:
                continue
            sheet = Sheet(header, [], [], separator)
            for row in map(_cleaned, reader):
                if any(row[len(header) :]):
                    raise JobError(
                        f"{name}, line {reader.line_num}: more cells than the header has. "
                        f"Put a cell that holds {separator!r} in quotes."
                    )
                if any(row) and row != header:
                    sheet.rows.append(row + [""] * (len(header) - len(row)))
                    sheet.lines.append(reader.line_num)
        except csv.Error as error:
            raise JobError(f"{name}, line {reader.line_num}: {error}. Check its quotes.") from None
        return sheet
    return None


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:  # Excel's plain "CSV" on Windows
        return content.decode("cp1252", errors="replace").rstrip("\x1a")


def _cleaned(row: list[str]) -> list[str]:
    """Cells without space around them, and without the ="007" by which Excel is made to keep zeros."""
    cells = [cell.strip() for cell in row]
    return [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells]


def read_numbers(cells: Sequence[str], lines: Sequence[int], separator: str, name: str) -> list[float]:
    """A column of finite numbers, with a point or a comma for decimals. One that could be either is refused."""
    plain = [cell.translate(_GROUPING) for cell in cells]
    marks = {mark for cell in plain if (mark := _decimal_mark(cell))}
    # Those who separate cells with semicolons may well write thousands with a point.
    decimal = next(iter(marks)) if len(marks) == 1 else None
    numbers = []
    for cell, text, line in zip(cells, plain, lines, strict=True):
        mark = decimal or _decimal_mark(text) or ("." if separator != ";" and "," not in text else None)
        if mark is None and not text.lstrip("+-").isdigit() and _NUMBER.fullmatch(text.replace(",", ".")):
            raise JobError(
                f"{name}, line {line}: {cell!r} could mean thousands or decimals. Write it without a thousands "
                "separator, or with other than three decimals."
            )
        number = _number(text, mark or ".")
        if number is None:
            raise JobError(
                f"{name}, line {line}: {cell!r} is no finite number. Write one as 250 or 0.25, with no unit."
            )
        numbers.append(number)
    return numbers


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that one number proves its writer to use."""
    if "," not in text and "." not in text:
        return None
    last = "," if text.rfind(",") > text.rfind(".") else "."
    if text.count(last) > 1:
        return "." if last == "," else ","
    return None if _GROUPED[last].fullmatch(text) else last


def _number(text: str, decimal: str) -> float | None:
    thousands = "." if decimal == "," else ","
    whole, mark, fraction = text.partition(decimal)
    if thousands in whole and not _GROUPED[thousands].fullmatch(whole):
        return None
    text = whole.replace(thousands, "") + ("." + fraction if mark else "")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
