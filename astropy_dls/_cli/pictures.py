"""The picture of a file's fit, and the page that shows those of many files."""

import os
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from .._plotting.style import get_pyplot

INDEX = "index.html"
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>Continuum fits</title>
<style>
body { font-family: sans-serif; max-width: 75em; margin: auto; padding: 1em }
h3 { font-family: monospace; overflow-wrap: anywhere; margin-top: 2em }
li { color: #A04000 }
img { max-width: 100% }
</style>
"""


class Entry(NamedTuple):
    """A file on the index page. If it failed, it has no picture."""

    name: str
    picture: Path | None
    messages: Sequence[str]


def save_picture(
    draw: Callable[[], Any], name: str, path: Path, stamp: str, on_screen: bool
) -> None:
    """``on_screen`` keeps the backend, for windows that are still to come."""
    pyplot = get_pyplot()
    if not on_screen:
        pyplot.switch_backend("agg")
    figure = draw()
    try:
        figure.suptitle(name.encode(errors="replace").decode(), parse_math=False)
        figure.savefig(path, dpi=120, metadata={"Title": stamp})
    finally:
        pyplot.close(figure)


def write_index(entries: Sequence[Entry], path: Path) -> None:
    """A page for the folder of the pictures. The fits with the most warnings come first."""
    drawn = sorted((e for e in entries if e.picture), key=lambda entry: -len(entry.messages))
    groups = {
        "In doubt": [entry for entry in drawn if entry.messages],
        "Failed": [entry for entry in entries if not entry.picture],
        "No warning": [entry for entry in drawn if not entry.messages],
    }
    links = (f'<a href="#{n}">{name}: {len(groups[name])}</a>' for n, name in enumerate(groups))
    lines = [_HEAD, "<h1>Continuum fits</h1>", f"<p>{' | '.join(links)}</p>"]
    for number, (heading, group) in enumerate(groups.items()):
        lines += [f'<h2 id="{number}">{heading}</h2>'] if group else []
        for name, picture, messages in group:
            lines.append(f"<h3>{escape(name)}</h3>")
            if messages:
                lines += ["<ul>", *(f"<li>{escape(text)}</li>" for text in messages), "</ul>"]
            if picture:
                link = quote(os.fsencode(picture.name))
                image = f'<img src="{link}" alt="The fit of {escape(name)}" loading="lazy">'
                lines.append(f'<a href="{link}">{image}</a>')
    path.write_text("\n".join([*lines, "</html>\n"]), encoding="utf-8", errors="replace")


def is_index(path: Path) -> bool:
    path = path.expanduser()
    return path.is_file() and path.read_text("utf-8", "replace").startswith(_HEAD)
