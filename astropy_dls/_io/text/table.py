"""Finding the table in a text file by its structure."""

import re
from collections import Counter
from functools import cache

import numpy as np

from ..layout import Column, is_counter
from .cells import decimal_mark, kind, split_row, to_numbers
from .header import find_labels

# In order of preference, where two split the lines equally well.
_DELIMITERS = "\t;| ,"
# Enough lines to outvote any header, and few enough to try every delimiter on.
_SAMPLE = 2000
# A header or footer has no more lines than this that look like rows of the table.
_STRAYS = 5
# A value within this many steps of the end of the axis carries the axis on.
_NEAR = 10

_TYPOGRAPHY = str.maketrans("\u2212\u2013\u202f\u2009\u2019", "--\xa0\xa0'")
_TYPOGRAPHY |= {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # Full-width ASCII.
# Lines that differ only in their digits have one shape, which need be examined only once.
_SHAPE = str.maketrans("023456789", "1" * 9)
_NO_CONTENT = re.compile(r"""\s*(#(?!N/A|NV|DIV/|VALUE!|NUM!|REF!)|[%!]|//)|[\s,;|"]*$""")
# A line up to a quoted cell that holds a line break, and the rest of its row.
_BROKEN_CELL = re.compile(
    r'^(?![ \t]*#)(?:[^"\n]|"[^"\n]*+")*+(?<![^,;\t \n"])"[^"]*+"(?![^,;\t \n"])'
    r'(?:[^"\n]|"[^"]*+")*+$',
    re.MULTILINE,
)
_ROW_START = re.compile(r"\n\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?[,;\t ]+[-+]?[\d.]")


def _unbreak(row: re.Match[str]) -> str:
    """The row on one line, and blank lines that keep the numbers of those that follow."""
    if _ROW_START.search(row[0]):  # Ditto marks and stray quotes must not swallow rows.
        return row[0]
    return row[0].replace("\n", " ") + "\n" * row[0].count("\n")


def parse_text(text: str, decimal: str | None) -> tuple[list[Column], list[int]]:
    """The columns of the one table in the text, and the line number of each row."""
    if "(X++(Y..Y))" in text:  # It would pass for a table, with most of its values lost.
        raise ValueError("JCAMP-DX with several values to a line is not read; export two columns")
    text = text.translate(_TYPOGRAPHY)
    text = _BROKEN_CELL.sub(_unbreak, text) if '"' in text else text
    lines = text.split("\n")
    shapes = ["" if _NO_CONTENT.match(s) else s for s in text.translate(_SHAPE).split("\n")]
    content = [i for i, shape in enumerate(shapes) if shape]
    sample = Counter(shapes[i] for i in content[:: len(content) // _SAMPLE + 1])
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)
    cell_kind = cache(kind)

    @cache
    def kinds(shape: str, delimiter: str) -> str:
        return "".join(map(cell_kind, split_row(shape, delimiter)))

    layouts = {}
    for delimiter in declared[1] if declared else _DELIMITERS:
        layouts[delimiter] = _layout([kinds(shape, delimiter) for shape in sample.elements()])
    delimiter = max(layouts, key=lambda delimiter: layouts[delimiter][0])
    layout = layouts[delimiter][1]
    # A rule of dashes, or a row with no value at all, counts as a blank line.
    content = [i for i in content if kinds(shapes[i], delimiter).strip("me")]
    is_row = cache(lambda shape: _fits(kinds(shape, delimiter), layout))
    rows = [i for i in content if is_row(shapes[i])] if layout.count("n") > 1 else []
    if delimiter == " " and len(rows) > 1:
        filled_in = _blank_cells(lines, rows, sorted(set(content) - set(rows)), layout)
        lines = [filled_in.get(i, line) for i, line in enumerate(lines)] if filled_in else lines
        rows = sorted([*rows, *filled_in])
    if len(rows) < 2:
        raise ValueError(
            "found no table: a spectrum needs two or more rows, each with an axis value and a "
            "flux separated by spaces, tabs, commas or semicolons"
        )
    if len(rows) <= 3 and layout.count("n") > 3 * len(rows):
        raise ValueError("the spectrum seems to run along the rows; transpose it into columns")
    # pandas numbers the columns that have no names, and leaves the cell above its index empty.
    top = split_row(lines[rows[0]], delimiter)
    indexed = len(top) > 2 and top == ["", *map(str, range(len(top) - 1))]
    rows = rows[indexed:]
    content = [i for i in content if not indexed or i >= rows[0]]
    rows = _one_block(lines, content, rows, delimiter, layout)

    width, numbers = len(layout), [i + 1 for i in rows]
    padding = [""] * width
    padded = ((split_row(lines[i], delimiter) + padding)[:width] for i in rows)
    cells = list(zip(*padded, strict=True))
    numeric = [j for j in range(width) if layout[j] == "n"]
    mark = decimal_mark([cells[j] for j in numeric], numbers, delimiter, decimal)
    values = [
        to_numbers(column, mark) if expected == "n" else np.array(column, dtype=object)
        for column, expected in zip(cells, layout, strict=True)
    ]
    filled = [j for j in range(width) if any(cells[j])]
    counted = layout[0] == "t" or is_counter(values[0])
    names, units = find_labels(lines[: rows[0]], delimiter, width, filled, counted)
    if indexed:
        names = units = padding
    elif decimal is None and not any(names) and _may_be_cut(cells, delimiter):
        raise ValueError(
            f"line {numbers[0]}: {delimiter!r} may be both inside numbers and between them; "
            "separate the columns with tabs or semicolons, or give decimal if it is only between"
        )
    # Tabs are doubled for alignment, but an empty column between commas is a column.
    kept = filled if delimiter == "\t" else range(filled[0], filled[-1] + 1)
    table = [
        Column(names[j], values[j], units[j] or None) for j in range(width) if j in kept or names[j]
    ]
    for number, column in enumerate(table, 1):
        column.source = f"column {column.label or number}"
    if indexed:
        table[0].meaning = "index"
    return table, numbers


def _blank_cells(
    lines: list[str], rows: list[int], others: list[int], layout: str
) -> dict[int, str]:
    """The rows of aligned columns that have blank cells, by line number, filled with NaN."""
    others = [i for i in others if i > rows[0] and 1 < len(lines[i].split()) < len(layout)]
    if not others or "\t" in lines[rows[0]]:
        return {}
    spans = [
        [m.span() for m in re.finditer(r"\S+", lines[i])] for i in rows[:: len(rows) // _SAMPLE + 1]
    ]
    spans = [row for row in spans if len(row) == len(layout)]
    if not spans:
        return {}
    starts, ends = np.min(spans, axis=0)[:, 0], np.max(spans, axis=0)[:, 1]
    found = {}
    for i in others if (ends[:-1] < starts[1:]).all() else ():
        cells = ["nan"] * len(layout)
        for word in re.finditer(r"\S+", lines[i]):
            (columns,) = np.nonzero((starts < word.end()) & (ends > word.start()))
            if len(columns) != 1 or cells[j := columns[0]] != "nan":
                break
            # A cell lines up with its column on one side. A line that was cut short does not.
            cut_short = word.end() == len(lines[i]) and i > rows[-1]
            if word.end() != ends[j] and (word.start() != starts[j] or cut_short):
                break
            cells[j] = word[0]
        else:
            if cells[0] != "nan" and _fits("".join(map(kind, cells)), layout):
                found[i] = " ".join(cells)
    return found


def _may_be_cut(columns: list[tuple[str, ...]], delimiter: str) -> bool:
    """Whether the delimiter seems to have cut numbers in two, as in 400,5,12,25 or 400 1 025.5."""
    columns = [column for column in columns if any(column)]
    if len(columns) < 3 or delimiter not in ", ":
        return False
    whole = [all(cell.lstrip("+-").isdecimal() for cell in column) for column in columns]
    return (delimiter == "," and len(columns) <= 4 and all(whole)) or any(
        is_whole and any(re.match(r"0\d\d(?!\d)", cell) for cell in column)
        for is_whole, column in zip(whole, columns[1:], strict=False)
    )


def _layout(lines: list[str]) -> tuple[tuple[int, int], str]:
    """A score for lines with these kinds of cell, and the kind of each column: n, t or e."""
    rows = [row for row in lines if "n" in row and row.count("n") + row.count("m") > 1]
    if not rows:
        return (0, 0), ""
    # Of equally common widths, the last is the more likely to be the data's.
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    layout = ""
    for column in map(Counter, zip(*rows, strict=True)):
        is_text = column["t"] > column["n"] + column["m"] or column["t"] > column["n"] == 0
        layout += "t" if is_text else "n" if column["n"] or column["m"] else "e"
    return (sum(_fits(row, layout) for row in lines), -layout.count("t")), layout


def _fits(row: str, layout: str) -> bool:
    """Whether a line with these kinds of cell is a row of the table."""
    if len(row) < len(layout.rstrip("e")) or len(row.rstrip("e")) > len(layout):
        return False
    found = {cell for cell, expected in zip(row, layout, strict=False) if expected == "n"}
    return "t" not in found and "n" in found


def _one_block(
    lines: list[str], content: list[int], rows: list[int], delimiter: str, layout: str
) -> list[int]:
    """The rows, less those that belong to a header or footer. No row of data may be left out."""
    first = layout.index("n")

    def cells(i: int) -> list[str]:
        return split_row(lines[i], delimiter)

    def position(i: int) -> float:
        cell = "".join(cells(i)[first : first + 1])
        rest = "".join(map(kind, cells(i)[first + 1 :]))
        # A row may be damaged in this very cell, as in "ca. 400.5".
        whole = set(rest) == {"n"} or rest == layout[first + 1 :]
        if kind(cell) == "t" and whole and len(cells(i)) == len(layout):
            cell = "".join(re.findall(r"\d+(?:[.,]\d+)?", cell)[:1])
        return float(to_numbers([cell], "," if cell.rfind(",") > cell.rfind(".") else ".")[0])

    def continues(i: int, edge: list[int]) -> bool:
        known = [x for x in map(position, edge) if np.isfinite(x)]
        step = np.abs(np.diff(known)).max(initial=0)
        return bool(known) and abs(position(i) - known[0]) <= _NEAR * step

    def refuse(i: int) -> ValueError:
        return ValueError(
            f"line {i + 1} ({lines[i].strip()[:40]!r}) is not a row like the others, so it is "
            "damaged or divides two blocks of data; correct it, or keep one block in the file"
        )

    places = np.searchsorted(content, rows)
    breaks = np.flatnonzero(np.diff(places) > 1)
    pieces = np.split(np.array(rows), breaks + 1)
    main = int(np.argmax([len(piece) for piece in pieces]))
    block = pieces[main].tolist()
    start, end = content.index(block[0]), content.index(block[-1]) + 1
    sides = [
        (content[:start][::-1], block[:_STRAYS], sum(map(len, pieces[:main]))),
        (content[end:], block[::-1][:_STRAYS], sum(map(len, pieces[main + 1 :]))),
    ]
    for outside, edge, strays in sides:
        if strays > min(_STRAYS, len(block) // _NEAR):
            raise refuse(outside[0])
        # Rows of another width are a second table, or the start of this one.
        numeric = [set(map(kind, cells(i))) <= {"n", "e"} for i in outside[: 10 * _STRAYS]]
        wide = [len(cells(i)) > 1 for i in outside[: 10 * _STRAYS]]
        if np.count_nonzero(np.logical_and(numeric, wide)) > _STRAYS:
            raise refuse(outside[0])
        near = [i for i in outside[:_STRAYS] if len(cells(i)) > 1 or abs(i - edge[0]) == 1]
        if any(continues(i, edge) and not _is_caption(cells(i), first) for i in near):
            raise refuse(outside[0])

    # Some programs put the number of rows, or the numbers of the columns, next to the data.
    for i, *edge in (block[:4], block[:-5:-1]) if len(block) > 3 else ():
        whole = [cell for cell in cells(i) if cell]
        if not all(map(str.isdecimal, whole)) or np.isnan(position(i)) or continues(i, edge):
            continue
        if str(len(block) - 1) in whole or is_counter(np.array(whole, dtype=float)):
            block.remove(i)
        elif not any(cells(j)[first].isdecimal() for j in edge):
            raise ValueError(
                f"line {i + 1} ({lines[i].strip()[:40]!r}) may not be a row of data; put # "
                "before it, or if it is one, write its numbers with decimals"
            )
    return block


def _is_caption(cells: list[str], first: int) -> bool:
    """Whether a line that starts with a number goes on like "5 scans averaged"."""
    return cells[first].isdecimal() and sum(map(str.isalpha, cells)) > 1
