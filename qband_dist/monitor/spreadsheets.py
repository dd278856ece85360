"""Reading a CSV file as people and their spreadsheets save it, and writing one whose text stays text in those."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from qband_dist.errors import JobError
from qband_dist.job.file import decoded

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 50  # above the header, at most
_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(?!\d))")  # as in 12 500
_OTHER_MARK = {",": ".", ".": ","}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
# Text that would not come back as it is: nothing, a formula, space at an end, and what looks like a number or a date.
_AT_RISK = re.compile(r"'*(|[=+\-@\s].*|.*\s|(?![1-9]\d{0,14}$|0$)\d[\d.,:/eE+-]*[\d%])", re.DOTALL)


class Sheet(NamedTuple):
    header: list[str]
    rows: list[list[str]]  # as long as the header, without the space around each cell
    lines: list[int]  # of each row in the file
    separator: str


def read_sheet(content: bytes, name: str, is_header: Callable[[list[str]], bool]) -> Sheet | None:
    """The rows below the first one that is a header; None if there is none."""
    text = decoded(content, name)
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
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


def _cleaned(row: list[str]) -> list[str]:
    """Cells without space around them, and without the ="007" by which Excel is made to keep zeros."""
    cells = [cell if unmarked(cell) != cell else cell.strip() for cell in row]
    return [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells]


def marked(text: str) -> str:
    """A text as a cell. A spreadsheet leaves one alone that starts with an apostrophe."""
    return f"'{text}" if _AT_RISK.fullmatch(text) else text


def unmarked(cell: str) -> str:
    """The reverse of `marked`."""
    return cell[1:] if cell.startswith("'") and _AT_RISK.fullmatch(cell[1:]) else cell


def write_sheet(rows: Iterable[Sequence[str]]) -> bytes:
    """Cells with commas between them. One that holds any usual separator is quoted, lest its end pass for a formula."""

    def written(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if re.search(f'[{_SEPARATORS}"\r\n]', cell) else cell

    text = "".join(",".join(map(written, row)) + "\n" for row in rows)
    # Without a BOM, Excel takes another encoding.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def read_numbers(cells: Sequence[str], lines: Sequence[int], separator: str, name: str) -> list[float]:
    """A column of finite numbers, with a point or a comma for decimals. One that could mean two things is refused."""
    texts = [_SPACE_IN_NUMBER.sub("", cell).replace("−", "-") for cell in cells]
    settled = _settled_marks(texts, separator)
    numbers = []
    for cell, text, line in zip(cells, texts, lines, strict=True):
        mark = _doubtful_mark(text)
        if mark and mark not in settled:
            raise JobError(
                f"{name}, line {line}: {cell!r} could mean thousands or decimals. Write it without a thousands "
                "separator, or with other than three decimals."
            )
        number = _number(text, settled[mark] if mark else _decimal_mark(text))
        if number is None:
            raise JobError(
                f"{name}, line {line}: {cell!r} is no finite number. Write one as 250 or 0.25, with no unit."
            )
        numbers.append(number)
    return numbers


def _doubtful_mark(text: str) -> str | None:
    """The mark of a number such as 1.200 or 1,200, which by itself could mean thousands or decimals."""
    return next((mark for mark in ",." if text.count(mark) == 1 and _GROUPED[mark].fullmatch(text)), None)


def _decimal_mark(text: str) -> str:
    """That of a number which is not in doubt."""
    last = "," if text.rfind(",") > text.rfind(".") else "."
    return _OTHER_MARK[last] if text.count(last) > 1 else last


def _settled_marks(texts: Sequence[str], separator: str) -> dict[str, str]:
    """For each doubtful mark that the column's other numbers explain, the decimal mark to read it with.

    0,5 explains 1,200. It does not explain 1.200, which someone else may have typed; 1.250,5 does.
    """
    clear = [text for text in texts if ("," in text or "." in text) and not _doubtful_mark(text)]
    decimal_marks = set(map(_decimal_mark, clear))
    if not decimal_marks:  # those who separate cells with semicolons may well write thousands with a point
        return {} if separator == ";" else {".": "."}
    if len(decimal_marks) > 1:
        return {}
    (decimal,) = decimal_marks
    return {mark: decimal for mark in ",." if any(mark in text for text in clear)}


def _number(text: str, decimal: str) -> float | None:
    thousands = _OTHER_MARK[decimal]
    whole, mark, fraction = text.partition(decimal)
    if thousands in whole and not _GROUPED[thousands].fullmatch(whole):
        return None
    text = whole.replace(thousands, "") + ("." + fraction if mark else "")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
