"""Find the header among titles and comments, and square up the rows below it."""

import re
import warnings
from pathlib import Path

import pandas as pd

from ltlab._core.findings import DataWarning, listing
from ltlab.io._numbers import NUMERIC, is_word
from ltlab.io._rows import Row, Rows

TIME = re.compile(
    r"(?:t|(?:spike[ _]?)?times?|time[ _]?stamps?)(?:[\s_/]+(?:in )?(\w+)|\s*[(\[](.*)[)\]])?", re.I
)
TRIAL = re.compile(r"trials?[\s_.]*(id|idx|index|no\.?|nr|num|number|#)?", re.I)

_UNIT = re.compile(r"[(\[].*[)\]]|m?s|sec|hz|sp(ikes|k)?/s|1/s|a\.?u\.?|-|", re.I)
_INDEX = re.compile(r"|unnamed: ?0(\.\d)?|index|level_0", re.I)


def _extent(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def split_header(
    path: Path, found: Rows, header: bool | None
) -> tuple[list[str] | None, list[Row]]:
    """The names of the columns, if they have any, and the rows of data."""
    rows = found.rows
    tail = [cells for _, cells in rows[len(rows) // 2 :][-200:]]
    width = max(map(_extent, tail))
    numeric = [
        k for k in range(width) if 2 * sum(is_word(c[k]) for c in tail if k < len(c)) < len(tail)
    ]

    if not numeric:
        raise ValueError(f"{path.name} has no rows of numbers. Check the file, or pass sep=.")

    def names_columns(cells: list[str]) -> bool:
        """Words where the table has numbers, and no measurement beside them."""
        own = [cells[k] for k in numeric if k < len(cells)]
        return any(map(is_word, own)) and not any(re.fullmatch(r"-?\d*[.,]\d+", c) for c in own)

    def is_title(cells: list[str]) -> bool:
        return any(map(is_word, cells)) and _extent(cells) < max(width - 1, min(width, 2))

    lead = 0
    while lead < len(rows) and (names_columns(rows[lead][1]) or is_title(rows[lead][1])):
        lead += 1
    options = [k for k in range(lead) if not is_title(rows[k][1])] if header is not False else []
    known = [k for k in options if any(TIME.fullmatch(c) or TRIAL.fullmatch(c) for c in rows[k][1])]
    wordy = [k for k in options if not any(map(NUMERIC.fullmatch, rows[k][1]))]
    wordy = [k for k in wordy if not all(map(_UNIT.fullmatch, rows[k][1]))] or wordy
    names: list[str] | None
    if options:
        at = max(
            known[::-1] or wordy[::-1] or options[:1], key=lambda k: _extent(rows[k][1]) >= width
        )
        names, body = list(rows[at][1]), rows[at + 1 :]
        if body and all(map(_UNIT.fullmatch, body[0][1])):
            for k, unit in enumerate(body[0][1][: len(names)]):
                if (unit := unit.strip("()[]-")) and TIME.fullmatch(names[k]):
                    names[k] += f" ({unit})"
            body = body[1:]
    else:
        skipped = [k for k in range(lead) if is_title(rows[k][1])]
        body = rows[skipped[-1] + 1 :] if skipped else rows
        if (
            skipped
            and found.sep == ","
            and width == 2
            and all(c.lstrip("-").isdigit() for r in tail for c in r)
            and header is None
        ):
            raise ValueError(
                f"{path.name} may be one column with decimal commas, or two columns below a title. "
                "Pass sep=';' for the first, or header=False for the second."
            )
        names, body = _implicit_header(path, found, body, width, header)
    if not body:
        raise ValueError(
            f"{path.name} has a header but no rows of numbers. Export the table again."
        )
    return names, body


def _implicit_header(
    path: Path, found: Rows, body: list[Row], width: int, header: bool | None
) -> tuple[list[str] | None, list[Row]]:
    """A header in a comment, as NumPy writes it, or of the numbers that pandas uses as names."""
    if header is False or not body:
        return None, body
    first = body[0][1][:width]
    counting = [str(k) for k in range(width)]
    if header or first == ["", *counting[:-1]]:
        return body[0][1], body[1:]
    above = [cells for line, cells in found.comments if line < body[0][0]]
    if above and _extent(above[-1]) == width and width > 1 and not any(":" in c for c in above[-1]):
        return above[-1], body
    if (
        first == counting
        and width > 1
        and not all(c.isdigit() for _, r in body[1:3] for c in r[:width])
    ):
        text = f"{path.name}: the row 0, 1, ... was read as a header. For data, pass header=False."
        warnings.warn(text, DataWarning, stacklevel=5)
        return body[0][1], body[1:]
    return None, body


def rectangle(path: Path, names: list[str] | None, body: list[Row]) -> pd.DataFrame:
    """The cells by line number and name, without index and empty columns."""
    lines = [line for line, _ in body]
    sizes = pd.Series([len(cells) for _, cells in body])
    usual = int(sizes.mode().max())
    if (
        names
        and len(names) == usual - 1
        and [c[0] for _, c in body[:3]] == list("123")[: len(body)]
        and body[0][1][-1]
    ):
        names = ["", *names]  # R leaves its row names out of the header
    width = max(_extent(names or []), int(pd.Series([_extent(c) for _, c in body]).mode().max()))
    width = width if names else max(_extent(cells[:usual]) for _, cells in body)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"{path.name}, row {line}, has {max(_extent(cells), 1)} cells where the table has "
                f"{width}: {listing(cells, 5)[:60]!r}. Mend or remove that row."
            )
    text = pd.DataFrame([cells[:width] for _, cells in body], index=lines, dtype=object)
    labels = (names + [""] * width)[:width] if names else [""] * width
    kept = [k for k in range(width) if labels[k] or (text[k] != "").any()]
    if names is None:
        return text[kept].set_axis([f"x{k + 1}" for k in range(len(kept))], axis=1)
    while (
        len(kept) > 1
        and _INDEX.fullmatch(labels[kept[0]])
        and text[kept[0]].str.fullmatch(r"\d+").all()
    ):
        kept = kept[1:]
    for k in kept:
        if not labels[k] or labels.count(labels[k]) > 1:
            problem = f"repeats the name {labels[k]!r}" if labels[k] else "has no name"
            raise ValueError(f"{path.name}: column {k + 1} {problem}. Give it one of its own.")
    return text[kept].set_axis([labels[k] for k in kept], axis=1)
