"""Finding the names and units of the columns among the lines above the data."""

import re

from ..labels import AXES, ERRORS, FLUXES, role
from ..units import axis_unit, parse_unit
from .cells import Cells, kind, split

# Names, units, column types, a rule and a "begin data" line can all lie above the first row.
_REACH = 5
# Lines: names further up than _REACH must name an axis and a flux or error to be believed.
_FARTHEST = 1000
# Characters: anything longer is a description.
_LONGEST_LABEL = 200
_LABEL = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\[.*?\]|\((?:[^()]|\([^()]*\))*\)))?|\S+')
_ENTRY = re.compile(r"[#%!]*\s*col(?:umn)?\.?\s*(\d+)\s*[:=.)-]?\s*(\S.*)", re.IGNORECASE)
_PROSE = re.compile(r"[=:]|\s(of|vs\.?|versus|against|and|the|for|from|with)\s", re.IGNORECASE)


def find_labels(
    above: list[str], delimiter: str, width: int, filled: list[int], counted: bool
) -> tuple[Cells, Cells]:
    """The name and the unit of each of ``width`` columns, empty where there is none.

    ``filled`` lists the columns that are not empty; ``counted`` says that the first numbers the
    rows, in which case it may lack a name.
    """
    blank = [""] * width
    lines = [(number, line) for number, line in enumerate(above, 1) if re.search(r"[^\W_]", line)]
    rows: list[Cells] = []
    for number, line in reversed(lines[-_FARTHEST:]):
        line = re.sub(r"^ *(#+|[%!]+ |//) *(columns?: *)?", "", line, flags=re.IGNORECASE)
        fits = len(line) <= _LONGEST_LABEL * width
        fits &= len(rows) < _REACH or any(role(word) in AXES for word in re.split(r"[\s,;|]", line))
        labels = _labels(line, delimiter, width, filled, counted) if fits else []
        rows.append(labels)
        cells = [cell for cell in split(line, delimiter) if cell]
        # Commas that are both decimal marks and delimiters show as too few names.
        too_few = not labels and delimiter == "," and 1 < len(cells) < len(filled)
        if too_few and len(rows) == 1 and role(cells[0]) in AXES:
            raise ValueError(
                f"line {number} names {len(cells)} columns but the rows have {len(filled)}; "
                "name them all, or use semicolons between numbers that contain commas"
            )
    roles = [{role(name) for name in row if name} for row in rows]
    axes = [i for i, found in enumerate(roles) if found & {*AXES}]
    named = (
        [i for i in axes if i < _REACH and len(roles[i] - {None}) > 1]
        or [i for i in axes if roles[i] & {*FLUXES, *ERRORS}]
        or [i for i in axes if i < _REACH]
    )
    if not named and (listed := _listed([line for _, line in lines], len(filled))):
        places = dict(zip(filled, listed, strict=True))
        return [places.get(i, "") for i in range(width)], blank
    at = named[0] if named else int(len(rows) > 1 and bool(rows[1]) and _are_units(rows[0]))
    if not rows or not rows[at]:
        return blank, blank
    return rows[at], next((row for row in reversed(rows[:at][-_REACH:]) if _are_units(row)), blank)


def _listed(lines: list[str], count: int) -> Cells:
    """The labels in a list with a line for each column, such as "# Column 2: flux (Jy)"."""
    found = [entry.groups() for line in lines if (entry := _ENTRY.fullmatch(line.strip()))]
    if [int(number) for number, _ in found] != list(range(1, count + 1)):
        return []
    names = [name for _, name in found]
    roles = list(map(role, names))
    # Descriptions are wordy, so they are believed only if they name just one flux, and an axis.
    return names if roles.count("flux") == 1 and {*roles} & {*AXES} else []


def _are_units(row: Cells) -> bool:
    return any(axis_unit("", cell) is not None for cell in row) or (
        any(row) and all(kind(cell) != "t" or parse_unit(cell) is not None for cell in row)
    )


def _labels(line: str, delimiter: str, width: int, filled: list[int], counted: bool) -> Cells:
    """A label for each column, or none at all if the line does not fit the columns."""
    ways = [split(line, mark) for mark in (delimiter, "\t", ";", ",", "|") if mark != " "]
    ways += [re.split(gap, line.strip()) for gap in (r"\s{2,}", r"(?<=[)\]])\s+")]
    words = [word.strip('"') for word in _LABEL.findall(line)]
    # "Absorbance spectrum" is a title, though it has a word for each of two columns.
    is_title = words and role(words[0]) == "flux" and {*map(role, words[1:])} <= {None, "spectrum"}
    if not _PROSE.search(line) and not is_title:
        ways.append(words)
    for way, cells in enumerate(ways):
        cells = [cell.lstrip("#").strip() or cell for cell in cells]
        names = [cell for cell in cells if cell]
        if len(names) < 2 and not (names and axis_unit("", names[0]) is not None):
            continue
        if len(names) == 2 and "n" in map(kind, names):  # A setting and its value.
            continue
        aligned = way == 0 and delimiter != " " and len(cells) >= width and not any(cells[width:])
        if aligned and (len(names) != len(filled) or all(cells[i] for i in filled)):
            return cells[:width]
        if counted and len(names) == len(filled) - 1:
            names = ["", *names]
        if len(names) == len(filled):
            places = dict(zip(filled, names, strict=True))
            return [places.get(i, "") for i in range(width)]
    return []
