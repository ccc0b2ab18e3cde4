"""A table of text, whose columns can be read as labels or as numbers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ltlab._core.arrays import Floats
from ltlab._core.findings import listing
from ltlab.io._header import rectangle, split_header
from ltlab.io._numbers import NUMERIC, grouped, is_word, number
from ltlab.io._rows import read_rows


@dataclass(frozen=True)
class Cells:
    """A table of text. ``text`` is indexed by line number; without a header, columns are x1, ..."""

    path: Path
    text: pd.DataFrame
    has_header: bool
    hollow: list[int]  # lines inside the table that hold only separators
    sep: str
    decimal: str | None

    @classmethod
    def read(
        cls,
        path: Path,
        *,
        sheet: str | None = None,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        header: bool | None = None,
    ) -> "Cells":
        """Skip titles and comments, find the header, and drop index and empty columns."""
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal is {decimal!r}. Pass '.' or ','.")
        found = read_rows(
            path,
            sheet,
            sep or (";" if decimal == "," and b";" in path.read_bytes() else None),
            encoding,
        )
        names, body = split_header(path, found, header)
        text = rectangle(path, names, body)
        hollow = [line for line in found.hollow if body[0][0] < line < body[-1][0]]
        return cls(path, text, names is not None, hollow, found.sep, decimal)

    def matching(self, pattern: re.Pattern[str], given: str | None, argument: str) -> str | None:
        """The given column, or the only one whose name fits the pattern."""
        names = list(self.text.columns)
        found = [name for name in names if (name == given if given else pattern.fullmatch(name))]
        if len(found) > 1 or (given and not found):
            raise ValueError(
                f"{self.path.name}: which column is the {argument}? "
                f"Pass {argument}= one of: {listing(found or names, 30)}."
            )
        return found[0] if found else None

    def spelled(self, names: Iterable[str]) -> list[str]:
        """The names as the header spells them, where they differ from it only in case."""
        own = list(self.text.columns)
        folded = {name.casefold(): name for name in own}
        given = [names] if isinstance(names, str) else names
        return [name if name in own else folded.get(str(name).casefold(), name) for name in given]

    def is_text(self, name: str) -> bool:
        """Whether a column is mostly words."""
        return 2 * sum(map(is_word, self.text[name][:200])) > len(self.text[:200])

    def labels(self, name: str) -> "pd.Series[str]":
        """A column of labels, none of which may be empty."""
        column = self.text[name]
        if (empty := column == "").any():
            raise ValueError(f"{self.where(empty.idxmax(), name)} is empty. Label every row.")
        return column.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)

    def numbers(self, name: str) -> Floats:
        """A column as floats, with NaN for what is missing."""
        values, mark = [], self._mark
        for line, cell in zip(self.text.index.tolist(), self.text[name].tolist(), strict=True):
            try:
                values.append(number(cell, mark))
            except ValueError:
                raise ValueError(
                    f"{self.where(line, name)} holds {cell[:40]!r}, which is not a finite number. "
                    "Correct it, leave it empty to mark it missing, or leave the column out "
                    "with states=."
                ) from None
        return np.array(values)

    def where(self, line: object, name: str) -> str:
        """A place in the file, for a message."""
        return f"{self.path.name}, row {line}, column {name!r}"

    @cached_property
    def _mark(self) -> str:
        """The decimal mark. 1,234 alone cannot tell."""
        cells = self.text.to_numpy().ravel().tolist()
        commas = [cell for cell in cells if "," in cell and NUMERIC.fullmatch(cell)]
        if self.decimal or not commas:
            return self.decimal or "."
        if not all(grouped(cell, ",", ".") for cell in commas):
            return ","
        if any(
            "." in cell and NUMERIC.fullmatch(cell) and not grouped(cell, ".", ",")
            for cell in cells
        ):
            return "."
        if self.sep == ";":
            return ","
        raise ValueError(
            f"{self.path.name}: the comma in {commas[0]!r} may mark decimals or thousands. "
            "Pass decimal=',' or decimal='.'."
        )
