"""The cells of a text table: splitting lines into them, and reading them as numbers."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from ..._core.problems import Array

Cells = list[str]

# How people, spreadsheets and C libraries write "no value".
_MISSING = re.compile(
    r"-*|\.|\?|\u2014|\*+|[+-]?(nan(\(ind\))?|inf(inity)?|\u221e|1[.,]#(inf|ind|qnan)\d*)"
    r"|n/?a|n\.a\.|null|none|indef|#(n/a|nv|div/\d!|value!|num!|ref!)",
    re.IGNORECASE,
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|(?!0)\d{{1,3}}(?:[{group} ']\d{{3}})+)(?:{fraction})?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group, fraction in [(".", ",", r"\.\d*"), (",", ".", r",\d+")]
}
_REMARK = re.compile(r"\s#(?!N/A|NV|DIV/|VALUE|NUM|REF).*")
_WORD = re.compile(r'"[^"]*"|\S+')
_GROUPING_SPACE = re.compile(r"(?<=\d)\xa0(?=\d{3}(?!\d))")


def split(line: str, delimiter: str) -> Cells:
    """The cells of a line. A space as the delimiter stands for any run of white space."""
    if "\xa0" in line:
        if delimiter == " " and " " in line.strip():
            line = _GROUPING_SPACE.sub("", line)
        line = line.replace("\xa0", " ")
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    elif delimiter == " ":
        cells = [word.strip('"') for word in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def split_row(line: str, delimiter: str) -> Cells:
    """The cells of a line of data, less any remark at its end."""
    return split(_REMARK.sub("", line) if "#" in line else line, delimiter)


def kind(cell: str) -> str:
    """One letter: n for a number, e for empty, m for another missing value, t for text."""
    if _NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell):
        return "n"
    return "e" if not cell else "m" if _MISSING.fullmatch(cell) else "t"


def to_numbers(cells: Sequence[str], mark: str) -> Array:
    """The cells' values with this decimal mark; NaN for those that are not numbers."""
    is_number = _NUMBER[mark].fullmatch
    text = "\n".join([cell if is_number(cell) else "nan" for cell in cells])
    plain = str.maketrans(mark + "dD", ".ee", " '" + ".,".replace(mark, ""))
    return np.array(text.translate(plain).split("\n"), dtype=float)


def decimal_mark(
    columns: Sequence[Sequence[str]], lines: Sequence[int], delimiter: str, given: str | None
) -> str:
    """The one decimal mark that suits all the numbers, whose rows are on these lines."""
    has_commas = any("," in "".join(column) for column in columns)
    if not has_commas and given != "," and delimiter not in ";\t":
        return "."
    against = {
        mark: [
            (line, cell)
            for column in columns
            for line, cell in zip(lines, column, strict=True)
            if not _NUMBER[mark].fullmatch(cell) and _NUMBER[other].fullmatch(cell)
        ]
        for mark, other in (".,", ",.")
    }
    mark = given or min(against, key=lambda mark: len(against[mark]))
    if against[mark]:
        line, cell = min(against[mark])
        raise ValueError(
            f"line {line}: {cell!r} is not a number with the decimal mark {mark!r}"
            + ("; give the other mark" if given else ", which other lines use; correct it")
        )
    if given:
        return mark
    proven = any(against.values())
    for column in columns:
        for sign in ".,".replace(mark, "") if proven else ".,":
            uncertain = [row for row, cell in enumerate(column) if sign in cell]
            if not uncertain:
                continue
            if proven:
                # Grouped whole numbers among fractions may be fractions with the wrong mark.
                unclear = mark in "".join(column) and not any(mark in column[i] for i in uncertain)
            else:
                # 1.234 is a fraction, unless it stands among whole numbers as in 998; 1.002.
                unclear = sign == "," or any(re.fullmatch(r"-?\d{3}", cell) for cell in column)
            if unclear:
                raise ValueError(
                    f"line {lines[uncertain[0]]}: {sign!r} in {column[uncertain[0]]!r} may be a "
                    "decimal mark or separate thousands; give decimal as '.' or ','"
                )
    return mark
