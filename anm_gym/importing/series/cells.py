"""A CSV, Excel or Parquet file as a grid of cells, before anything is made of them."""

from __future__ import annotations

import csv
import io
import itertools
import json
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from anm_gym._errors import InputError, unknown
from anm_gym._files import PathLike, check_unpacked_size, read_bytes

MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000
_DELIMITERS = ";\t|,"
_SNIFFED_LINES = 400


@dataclass(frozen=True)
class Sheet:
    """`cells` is indexed by line number. They are texts, or numbers and times where the format has those."""

    cells: pd.DataFrame
    name: str = ""
    delimiter: str = ""
    timezone: str | None = None


def read_sheets(path: PathLike, encoding: str | None, sheet: str | None) -> list[Sheet]:
    """The format is told from the content, since file endings are often wrong."""
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        return [_parquet(content)]
    if content.startswith(b"PK\x03\x04"):
        return [
            Sheet(table.set_axis(table.index + 1), name) for name, table in excel_sheets(path, content, sheet).items()
        ]
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("it is an old Excel file, or is compressed or encrypted. Save it as .xlsx or .csv.")
    return [_csv(_decoded(content, encoding))]


def excel_sheets(path: PathLike, content: bytes, sheet: str | None = None) -> dict[str, pd.DataFrame]:
    try:
        check_unpacked_size(path, buffer := io.BytesIO(content))
        with warnings.catch_warnings(), pd.ExcelFile(buffer, engine="openpyxl") as book:
            warnings.simplefilter("ignore")  # About styles, which do not matter here.
            names = [name for name in book.sheet_names if sheet is None or name.casefold() == sheet.casefold()]
            if not names:
                raise unknown("sheet", sheet, book.sheet_names)
            tables = (book.parse(name, header=None, dtype=object, keep_default_na=False) for name in names)
            # An error such as #N/A arrives as NaN, and counts as an empty cell.
            return {name: table.where(table.notna(), "") for name, table in zip(names, tables, strict=True)}
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"it is not a readable .xlsx file ({error}). Save it again as .xlsx or .csv.") from None


def _parquet(content: bytes) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        _check_size(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is not a readable Parquet file ({error}). Write it again.") from None
    table = table.reset_index(drop=isinstance(table.index, pd.RangeIndex))
    header = pd.DataFrame([list(map(str, table.columns))])
    cells = pd.concat([header, table.astype(object).set_axis(header.columns, axis=1)], ignore_index=True)
    zones = (str(dtype.tz) for dtype in table.dtypes if isinstance(dtype, pd.DatetimeTZDtype))
    return Sheet(cells.where(cells.notna(), ""), timezone=next((zone for zone in zones if "/" in zone), None))


def _decoded(content: bytes, encoding: str | None) -> str:
    try:
        return content.decode(encoding or json.detect_encoding(content)).lstrip("\ufeff")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"it is not in {encoding}. Leave out `encoding`, or give another.") from None
        # Dates and numbers read the same in every code page. A wrong guess could only garble a column's name.
        return content.decode("cp1252", errors="replace")


def _csv(text: str) -> Sheet:
    _check_size(max(text.count("\n"), text.count("\r")), 1)
    text = text.rstrip("\x1a\x00")
    declared = re.match(r'"?sep=(.)', text)
    delimiter = declared.group(1) if declared else _delimiter(text)
    _check_size(1, text.count(delimiter))
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        rows = {reader.line_num: row for row in reader if row and not row[0].startswith("sep=")}  # noqa: B035
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}). Check its quotes.") from None
    _check_size(len(rows), max(map(len, rows.values()), default=0))
    return Sheet(pd.DataFrame(rows.values(), index=list(rows), dtype=object).fillna(""), delimiter=delimiter)


def _delimiter(text: str) -> str:
    """The first that splits most lines alike. Commas come last, because they may be decimal ones."""
    lines = [
        line for line in itertools.islice(io.StringIO(text[: 2**20], newline=None), _SNIFFED_LINES) if line.strip()
    ]
    unquoted = [re.sub(r'"[^"]*"', "", line).strip("\n") for line in lines[len(lines) // 2 :]]
    for delimiter in _DELIMITERS:
        counts = Counter(delimiter in line for line in unquoted)
        if counts[True] > counts[False]:
            return delimiter
    raise InputError("it has no columns. It needs times and values, parted by commas, semicolons or tabs.")


def _check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(f"it is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Use a part of it.")
