"""Numbers as people and spreadsheets write them."""

import re

import numpy as np

MISSING = {
    "",
    "na",
    "n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "#n/a",
    "<na>",
    "-",
    "--",
    "\u2013",
    "\u2014",
}
NUMERIC = re.compile(r"[-+\u2212]?([.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?|inf(inity)?)", re.I)


def grouped(cell: str, thousands: str, mark: str) -> bool:
    """Whether a number has its digits in groups of three."""
    groups = rf"[-+]?[1-9]\d{{0,2}}([{thousands}' \u00a0\u202f]\d{{3}})+([{mark}]\d*)?"
    return re.fullmatch(groups, cell) is not None


def number(cell: str, mark: str) -> float:
    """The value under this decimal mark, NaN if it is missing; else ``ValueError``."""
    if cell.lower() in MISSING:
        return np.nan
    thousands = "." if mark == "," else ","
    if mark == "." and cell.isascii() and cell.replace(".", "", 1).isdigit():  # the usual case
        return float(cell)
    cell = cell.replace("\u2212", "-")
    if grouped(cell, thousands, mark):
        cell = re.sub(rf"[{thousands}' \u00a0\u202f]", "", cell)
    if thousands in cell or "_" in cell or not np.isfinite(value := float(cell.replace(mark, "."))):
        raise ValueError(cell)
    return value


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor missing."""
    return cell.lower() not in MISSING and not NUMERIC.fullmatch(cell)
