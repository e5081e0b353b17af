"""Opening a FITS file, and making sure that it is whole."""

import re
import tempfile
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._messages import listed
from ..conventions import OWN_KEYWORD, OWN_NAMES, Convention, convention_of
from ..decode import opener_of
from ..stored import Stored, is_large_cube
from ..write import FITS_BLOCK
from .unpack import MOST_BLOCKS, check_size, unpack

COMMENT = " comment"  # After a keyword of the WCS, it is the key of that card's comment.
_WCS = re.compile(
    r"(CTYPE|CUNIT|CRVAL|CDELT|CRPIX|CROTA|CNAME|LTV)\d+[A-Z]?|(CD|PC|PV|PS|LTM|WAT)\d+_\d+[A-Z]?"
    r"|WCSAXES|WCSDIM|DC-FLAG|COEFF[01]|DISPAXIS|[AB]P?_(ORDER|\d_\d)"
)


@dataclass(eq=False)
class Extension:
    """An HDU, the primary one included."""

    number: int
    hdu: Any
    file: list["Extension"]
    mapped: bool = True

    @property
    def image(self) -> Any:
        """Its data less their dimensions of length 1. Unless mapped, a large cube stays on disk."""
        stays = not self.mapped and is_large_cube(self.hdu)
        return Stored(self.hdu) if stays else np.squeeze(self.hdu.data)

    @cached_property
    def own(self) -> dict[str, Any]:
        """The values of its keywords. Cards that cannot be parsed are struck from the header."""
        cards: dict[str, Any] = {}
        for place, card in reversed(list(enumerate(self.hdu.header.cards))):
            try:
                value = card.value
            except fits.VerifyError:
                del self.hdu.header[place]
                continue
            if card.keyword == "HISTORY":
                cards["HISTORY"] = f"{value} {cards.get('HISTORY', '')}"
            elif isinstance(value, str | int | float):
                cards[card.keyword.upper()] = value
                if card.keyword.startswith(("CRVAL", "CDELT")):
                    cards[card.keyword + COMMENT] = card.comment
        return cards

    @cached_property
    def cards(self) -> Mapping[str, Any]:
        """Its keywords, and behind them the primary header's."""
        return ChainMap(self.own, self.file[0].own)

    @cached_property
    def header(self) -> fits.Header:
        """The primary header, overlaid with its own."""
        assert self.cards  # Broken cards are struck on the way.
        if self.number == 0:
            return self.hdu.header.copy()
        header = self.hdu.header.copy(strip=self.is_table)
        inherited = self.file[0].hdu.header.copy(strip=True).cards
        notes = "", "COMMENT", "HISTORY"
        if any(re.fullmatch(r"CRVAL\d|W0", key) for key in header):  # Two WCSs must not be mixed.
            inherited = [card for card in inherited if not _WCS.fullmatch(card.keyword)]
        added = (card for card in inherited if card.keyword in notes or card.keyword not in header)
        return fits.Header([*header.cards, *added])

    @cached_property
    def convention(self) -> Convention:
        found = convention_of(self.cards)
        if OWN_KEYWORD in self.cards:
            return replace(found, names=OWN_NAMES, flux_unit=None, fatal=None, specutils=False)
        serious = self.cards.get("SDQFLAGS")  # HST's list of the flags that matter.
        return replace(found, fatal=serious) if isinstance(serious, int) else found

    @cached_property
    def column_names(self) -> list[str]:
        width = self.own["NAXIS1"]
        try:
            columns = self.hdu.columns
            is_binary = isinstance(self.hdu, fits.BinTableHDU)
            fills_rows = not is_binary or columns.dtype.itemsize == width
        except Exception:  # astropy has a different one for each kind of damage.
            fills_rows = False
        if not fills_rows:
            raise ValueError(
                f"{self.title} is damaged: its TFORMn and TTYPEn do not describe its rows"
            )
        return [name or "" for name in columns.names]

    @property
    def name(self) -> str:
        name = str(self.own.get("EXTNAME", "")).strip()
        return "" if name.upper() == "PRIMARY" else name

    @property
    def title(self) -> str:
        return f"HDU {self.number} {self.name}".strip()

    @property
    def is_table(self) -> bool:
        return isinstance(self.hdu, fits.BinTableHDU | fits.TableHDU) and not self.is_image

    @property
    def is_image(self) -> bool:
        kinds = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU
        if not isinstance(self.hdu, kinds) or isinstance(self.hdu, fits.GroupsHDU):
            return False
        return min(self.hdu.shape, default=0) > 0 and max(self.hdu.shape) > 1


@contextmanager
def open_fits(
    path: Path, mapped: bool = True
) -> Iterator[tuple[Path, fits.HDUList, list[Extension]]]:
    """The path of the file, unpacked if need be, and its extensions."""
    read = partial(fits.open, memmap=None if mapped else False)
    with ExitStack() as stack:
        if opener := opener_of(path):
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            # Some of specutils' loaders go by the name.
            name = path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name
            with opener(path) as packed:
                unpack(packed, Path(folder, name))
            path = Path(folder, name)
        try:
            _check_axes(_block(path, 0), 0)
            # The sizes to check are those of the tables in which compressed images are stored.
            file = stack.enter_context(path.open("rb"))
            hdus = stack.enter_context(read(file, disable_image_compression=True))
            count = _count_whole(hdus, path)
            if tiled := [hdus[n].header for n in range(count) if "ZIMAGE" in hdus[n].header]:
                sizes = (
                    prod(h["ZNAXIS*"].values()) // h["ZNAXIS"] * abs(h["ZBITPIX"]) // 8
                    for h in tiled
                )
                check_size(sum(sizes))
                hdus = stack.enter_context(read(stack.enter_context(path.open("rb"))))
        except (OSError, KeyError, TypeError, AttributeError, fits.VerifyError) as error:
            cause = str(error).partition(". ")[0].rstrip(".")
            raise ValueError(
                f"the file is truncated or damaged ({cause}); fetch or write it again"
            ) from error
        extensions: list[Extension] = []
        extensions += [Extension(n, hdus[n], extensions, mapped) for n in range(count)]
        yield path, hdus, extensions


def _count_whole(hdus: fits.HDUList, path: Path) -> int:
    """The number of HDUs, if each has all the data that it claims. None of them is read."""
    size, end, count = path.stat().st_size, 0, 0
    for hdu in hdus:
        _check_header(hdu.header, count)
        place = hdu.fileinfo()
        # The padding after the last data is often left off, and nothing is lost with it.
        if not 0 <= hdu.size <= (left := size - place["datLoc"]):
            raise OSError(f"HDU {count} claims {hdu.size} bytes of data, and {max(left, 0)} follow")
        end, count = place["datLoc"] + place["datSpan"], count + 1
        if not (following := _block(path, end)).startswith(b"XTENSION"):
            break
        _check_axes(following, count)
    # Some programs append bytes of their own, but an extension among them would be lost.
    blocks = (_block(path, start)[:8] for start in range(end, size, FITS_BLOCK))
    if any(b"XTENSION".startswith(block) for block in islice(blocks, MOST_BLOCKS)):
        raise OSError(f"HDU {count} is incomplete or out of place")
    return count


def _block(path: Path, start: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(FITS_BLOCK)


def _check_header(header: fits.Header, number: int) -> None:
    allowed: dict[str, Any] = {"BITPIX": (8, 16, 32, 64, -32, -64), "TFIELDS": range(1000)}
    allowed |= {f"NAXIS{i + 1}": range(1 << 62) for i in range(header["NAXIS"])}
    for key, values in allowed.items():
        if key in header and (type(header[key]) is not int or header[key] not in values):
            raise OSError(f"HDU {number} has {key} = {header[key]!r}")


def _check_axes(block: bytes, number: int) -> None:
    """astropy would count through as many dimensions as a header claims."""
    count = block[170:190].strip()
    if block[160:169] == b"NAXIS   =" and count.isdigit() and int(count) > 999:
        raise OSError(f"HDU {number} claims {int(count)} dimensions")


def pick(extensions: list[Extension], key: Any) -> Extension:
    """The extension with this number, name, or name and EXTVER."""
    parts = key if isinstance(key, tuple) else str(key).split(",")
    name, *version = (str(part).strip().upper() for part in parts)
    found = [
        e
        for e in extensions
        if name == (e.name.upper() or ("PRIMARY" if e.number == 0 else None))
        and version in ([], [str(e.own.get("EXTVER", 1))])
    ]
    numbered = name.removeprefix("-").isdecimal() and not version
    if numbered and -len(extensions) <= int(name) < len(extensions):
        found = [extensions[int(name)]]
    if len(found) != 1:
        cause = f"there is {'more than one' if found else 'no'} extension {key!r}"
        raise choose_from(cause, found or extensions)
    if not (found[0].is_image or found[0].is_table):
        raise choose_from(f"{found[0].title} holds no data", extensions)
    return found[0]


def choose_from(cause: str, extensions: list[Extension]) -> ValueError:
    filled = [f"{e.number} {e.name}".strip() for e in extensions if e.is_image or e.is_table]
    return ValueError(f"{cause}; give hdu from: {listed(filled, 30)}" if filled else cause)
