"""Opening a FITS file, and making sure that it is whole."""

import shutil
import tempfile
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from astropy.io import fits

from .conventions import Convention, convention_of
from .decode import opener_of


@dataclass(eq=False)
class Extension:
    """An HDU, the primary one included."""

    number: int
    hdu: Any
    file: list["Extension"]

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
        return fits.Header(
            [
                *header.cards,
                *(c for c in inherited if c.keyword in notes or c.keyword not in header),
            ]
        )

    @cached_property
    def convention(self) -> Convention:
        found = convention_of(self.cards)
        serious = self.cards.get("SDQFLAGS")  # HST's list of the flags that matter.
        return replace(found, fatal=serious) if isinstance(serious, int) else found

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
def open_fits(path: Path) -> Iterator[tuple[Path, fits.HDUList, list[Extension]]]:
    """The path of the file, unpacked if need be, and its extensions with their data mapped."""
    with ExitStack() as stack:
        if opener := opener_of(path):
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            # Some of specutils' loaders go by the name.
            name = path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name
            with opener(path) as packed, Path(folder, name).open("wb") as plain:
                shutil.copyfileobj(packed, plain)
            path = Path(folder, name)
        file = stack.enter_context(path.open("rb"))
        size, end = path.stat().st_size, 0
        extensions: list[Extension] = []
        try:
            _check_axes(file.read(2880), 0)
            file.seek(0)
            hdus = stack.enter_context(fits.open(file))
            for number, hdu in enumerate(hdus):
                if hdu.header["BITPIX"] not in (8, 16, 32, 64, -32, -64):
                    raise OSError(f"HDU {number} has BITPIX = {hdu.header['BITPIX']}")
                place = hdu.fileinfo()
                end = place["datLoc"] + place["datSpan"]
                # The padding after the last data is often left off, and nothing is lost with it.
                stored = place["datSpan"] - 2879 if isinstance(hdu, fits.CompImageHDU) else hdu.size
                if not 0 <= stored <= size - place["datLoc"]:
                    raise OSError(
                        f"HDU {number} claims {stored} bytes of data, and "
                        f"{max(size - place['datLoc'], 0)} follow"
                    )
                extensions.append(Extension(number, hdu, extensions))
                _check_axes(_block(path, end), number + 1)
            rest = _block(path, end)
            if rest and b"XTENSION".startswith(rest[:8]):
                raise OSError(f"the header of HDU {len(extensions)} is incomplete")
        except (OSError, KeyError, TypeError, AttributeError, fits.VerifyError) as error:
            cause = str(error).partition(". ")[0].rstrip(".")
            raise ValueError(
                f"the file is truncated or damaged ({cause}); fetch or write it again"
            ) from error
        yield path, hdus, extensions


def _block(path: Path, start: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(2880)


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
    listing = ", ".join(filled[:30] + ["..."] * (len(filled) > 30))
    return ValueError(f"{cause}; give hdu from: {listing}" if filled else cause)
