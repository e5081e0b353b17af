"""The stamp that says from what, and with which settings, an output was made."""

import hashlib
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from .._io.fits.extensions import open_fits
from .._io.write import TABLE_FORMATS
from .._messages import silenced
from .arguments import Task

# These change nothing in an output.
_NEUTRAL = (
    "output",
    "plot",
    "format",
    "overwrite",
    "resume",
    "interactive",
    "jobs",
    "scheduler",
    "table",
)
_HASHED = 100_000_000  # bytes: a larger file goes by its size and the time of its last change
_ENDS = 1_000_000  # bytes at each end of an output, among which its stamp is


def fingerprint(path: Path | None) -> str:
    if path is None or not (path := path.expanduser()).is_file():
        return ""
    if (status := path.stat()).st_size > _HASHED:
        return f"{status.st_size} {status.st_mtime_ns}"
    return hashlib.sha256(path.read_bytes()).hexdigest()


def settings_of(args: Namespace, files: Sequence[Path | None]) -> str:
    settings = {name: value for name, value in vars(args).items() if name not in _NEUTRAL}
    for name in "response", "template":
        if isinstance(settings[name], Path):
            settings[name] = fingerprint(settings[name])
    if args.template == "median" or isinstance(args.template, tuple):
        settings["template"] = list(map(fingerprint, settings.pop("exposures", files)))
    return repr((__version__, sorted(settings.items())))


def stamp_of(task: Task, settings: str) -> str:
    return "dls-" + hashlib.sha256((settings + fingerprint(task.file)).encode()).hexdigest()[:24]


def note_of(path: Path) -> Path | None:
    """CSV has no room for a stamp, so --resume keeps it in a hidden file beside the table."""
    return path.with_name(f".{path.name}.dls") if path.suffix.lower() == ".csv" else None


def has_stamp(path: Path, stamp: str) -> bool:
    path = path.expanduser()
    source = note_of(path) or path
    return path.is_file() and source.is_file() and stamp.encode() in b"".join(_ends(source))


def is_whole(path: Path) -> bool:
    """An output appears only when it is whole, but a copy of it may have been cut short."""
    path, format = path.expanduser(), TABLE_FORMATS.get(path.suffix.lower())
    if format is None:
        return any(end in _ends(path)[1][-20:] for end in (b"IEND", b"%%EOF", b"</svg>"))
    if format == "fits":
        try:
            with silenced(), open_fits(path) as (_, _, extensions):
                return extensions[-1].is_table or len(extensions) >= 5
        except ValueError:
            return False
    found = re.search(rb"dls-\w+ (\d+) rows", _ends(note_of(path) or path)[0])
    with path.open("rb") as file:
        rows = sum(
            line.endswith(b"\n") for line in file if not line.startswith((b"#", b"spectral"))
        )
    return found is not None and rows == int(found[1])


def _ends(path: Path) -> tuple[bytes, bytes]:
    with path.open("rb") as file:
        head = file.read(_ENDS)
        file.seek(max(os.fstat(file.fileno()).st_size - _ENDS, 0))
        return head, file.read()
