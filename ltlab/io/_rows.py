"""A text file or a workbook as rows of cells, whichever way it was saved."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from ltlab._core.extras import optional
from ltlab._core.findings import DataWarning
from ltlab.io._paths import parsing, pick

Row: TypeAlias = tuple[int, list[str]]  # the line number, and the cells

_COMMENT = re.compile(r'\s*"?(#(?!N/A|DIV/0|VALUE|REF|NUM|NAME)|%|//)+\s*')
_GARBLED = re.compile(r"[^\0-\x7f]{3,}|\xc3[^\0-\x7f]")  # rare in Western European text
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class Rows(NamedTuple):
    """The rows that hold something, the comments, and the rows that are only separators."""

    rows: list[Row]
    comments: list[Row]
    hollow: list[int]
    sep: str


def read_rows(path: Path, sheet: str | None, sep: str | None, encoding: str | None) -> Rows:
    """Split the file into trimmed cells."""
    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        rows, sep = _workbook(path, content, sheet), ""
    else:
        rows, sep = _text(path, _decode(path, content, encoding), sep)
    found = Rows([], [], [], sep)
    for line, raw in rows:
        cells = [cell.strip() if cell.isascii() else _tidy(cell) for cell in raw]
        if cells and (comment := _COMMENT.match(cells[0])):
            cells[0] = cells[0][comment.end() :]
            found.comments.append((line, cells[1:] if sep == " " and not cells[0] else cells))
        elif any(cells):
            found.rows.append((line, cells))
        elif len(cells) > 1 or raw == [""]:
            found.hollow.append(line)
    if not found.rows:
        raise ValueError(f"{path.name} is empty. Export the table again.")
    return found


def _tidy(cell: str) -> str:
    """One spelling for text that looks the same."""
    return unicodedata.normalize("NFC", cell).replace("\u00a0", " ").strip(" \t\ufeff\u200b")


def _workbook(path: Path, content: bytes, sheet: str | None) -> list[Row]:
    optional("openpyxl", "io", "Reading a workbook")
    with parsing(path, "an xlsx workbook"):
        sheets = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=str, na_filter=False, engine="openpyxl"
        )
    table = pick(
        {name: table for name, table in sheets.items() if table.size}, sheet, "sheet", path
    )
    return list(enumerate(table.fillna("#N/A").to_numpy().tolist(), 1))


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    marked = [name for mark, name in _MARKS if content.startswith(mark)]
    even, odd = (content[k:400:2].count(0) for k in (0, 1))
    if not marked and max(even, odd) > len(content[:400]) / 4:
        marked = ["utf-16-be" if even > odd else "utf-16-le"]
    remedy = "it as CSV in UTF-8 or as xlsx, or give read_table its encoding=."
    for name in [encoding] if encoding else marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = content.decode(name).rstrip("\x1a\0")
        except (UnicodeDecodeError, LookupError):
            continue
        if "\0" in text:
            continue
        if name != encoding and name == "cp1252" and (odd_text := _GARBLED.search(text)):
            doubt = f"{path.name} was read as Windows-1252, which gives {odd_text[0]!r}."
            warnings.warn(f"{doubt} If that is wrong, save {remedy}", DataWarning, stacklevel=5)
        return text.lstrip("\ufeff")
    raise ValueError(
        f"{path.name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. "
        f"Save {remedy} For .mat, .npy, .npz and .nwb use ltlab.io.read_rates."
    )


def _text(path: Path, text: str, sep: str | None) -> tuple[list[Row], str]:
    lines = re.split(r"\r*\n|\r", text)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE):
        sep, lines[0] = sep or declared[1], ""
    sep = sep or _separator([line for line in lines if line.strip() and not _COMMENT.match(line)])
    if len(sep) != 1:
        raise ValueError(f"sep is {sep!r}. Pass one character; ' ' stands for any run of spaces.")
    # A stray quote in a comment must not swallow the lines after it.
    lines = [line.replace('"', "") if _COMMENT.match(line) else line for line in lines]
    reader = csv.reader(
        ((line.strip() if sep == " " else line) + "\n" for line in lines),
        delimiter=sep,
        skipinitialspace=sep != "\t",
    )
    with parsing(path, "a table"):
        return [(reader.line_num, cells) for cells in reader], sep


def _separator(lines: list[str]) -> str:
    """The first candidate found in most of the last lines; the comma may be a decimal mark."""
    sample = [re.sub(r'"[^"]*"', "q", line.strip(" ")) for line in lines[-200:]]
    for candidate in "\t;|, ":
        if 2 * sum(candidate in line for line in sample) > len(sample):
            spaced = candidate == "," and all(
                re.fullmatch(r"[^, ]+,\d+( +[^, ]+(,\d+)?)+", s) for s in sample[-3:]
            )
            return " " if spaced else candidate
    return ","
