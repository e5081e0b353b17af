"""The results as FITS images, in the shape of those that they came from."""

from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from io import BytesIO

import numpy as np
from astropy.io import fits
from specutils import Spectrum

from .._core.problems import Array
from .._io.assemble import Reading
from .._io.conventions import OWN_AXIS
from .._io.fits.blocks import Index
from .._io.fits.extensions import Extension, open_fits
from .._io.fits.image_file import ImageFile
from .._io.layout import Origin
from .._io.values import as_stored
from .._io.write import FITS_BLOCK
from .._messages import silenced
from .arguments import Task
from .headers import clean_header, headers_of
from .products import Product


def check_image(reading: Reading | None) -> None:
    kinds = {origin.kind for origin in reading.origins} if reading else {"table"}
    if "specutils" in kinds:
        raise ValueError(
            "--like-input cannot tell where specutils' loader found the flux; name the image with "
            "--hdu and no --input-format, or leave out --like-input"
        )
    if "table" in kinds:
        raise ValueError("--like-input needs a FITS image, and this is a table; leave it out")


def write_images(
    task: Task,
    args: Namespace,
    reading: Reading,
    blocks: Iterable[tuple[Index | None, list[Product]]],
    along: int = 0,
) -> None:
    """Write a set of images for each that holds a flux, and then what their axes need.

    ``blocks`` are those of a cube whose spectra run ``along`` this dimension; or just one, with
    no index, that has a product for each of the reading's members.
    """
    assert task.file is not None and task.output is not None
    members: dict[int, list[int]] = {}
    for number, origin in enumerate(reading.origins):
        assert origin.hdu is not None
        members.setdefault(origin.hdu, []).append(number)
    with ExitStack() as stack:
        with silenced():  # Of the input's faulty cards.
            file = stack.enter_context(open_fits(task.file))[2]
            sets = []
            for version, (hdu, (first, *_)) in enumerate(members.items(), 1):
                source = file[hdu], reading.members[first], reading.origins[first]
                sets.append(headers_of(*source, args, version, len(members) > 1))
            companions = _companions(file, reading.origins)
            more = _copied([file[number] for number in companions])
        headers = [header for one in sets for header in one]
        headers[0]["DLSSTAMP"] = task.stamp, "the input and the settings"
        for (first, *_), own in zip(members.values(), sets, strict=True):
            if (axis := reading.origins[first].axis_hdu) in companions:
                own[0][OWN_AXIS] = len(headers) + companions.index(axis), "HDU of the spectral axis"
        output = ImageFile(stack.enter_context(task.output.open("w+b")), headers)
        for block, products in blocks:
            start = 0
            for (hdu, numbers), own in zip(members.items(), sets, strict=True):
                parts = [(reading.origins[i], reading.members[i], products[i]) for i in numbers]
                if block is None:
                    images, corner = _whole(file[hdu], parts), None
                else:
                    images, corner = _block(block, along, *parts[0]), [s.start for s in block]
                # STD, if there is one, is ERR again.
                for image in [*images, images[2]][: len(own)]:
                    output.put(start, image, corner)
                    start += 1
        output.finish(more)


def _arrays(product: Product) -> tuple[Array, ...]:
    return product.result, product.continuum, product.error, product.bad, product.unused


def _blank(shape: list[int], product: Product) -> list[Array]:
    """Images as they are outside the spectra."""
    return [np.full(shape, True if a.dtype == bool else np.nan, a.dtype) for a in _arrays(product)]


def _block(block: Index, along: int, origin: Origin, _: Spectrum, product: Product) -> list[Array]:
    images = _blank([s.stop - s.start for s in block], product)
    for image, rows in zip(images, _arrays(product), strict=True):
        _place(rows, image, along, origin)
    return images


def _whole(extension: Extension, parts: list[tuple[Origin, Spectrum, Product]]) -> list[Array]:
    images = _blank([size for size in extension.hdu.shape if size > 1], parts[0][2])
    if parts[0][0].kind == "rows":  # Those of the axis, the sky or the flags stay as they were.
        images[0][...] = extension.image
        for origin, _, _ in parts:
            for place in [origin.place, *(origin.error_row or ())[:1]]:
                images[0][place] = np.nan
    for origin, spectrum, product in parts:
        along = spectrum.spectral_axis_index if spectrum.flux.ndim > 1 else None
        for image, rows in zip(images, _arrays(product), strict=True):
            _place(rows, image[origin.place], along, origin)
        if origin.error_row is not None:
            place, role = origin.error_row
            _place(as_stored(product.error, product.result, role), images[0][place], along, origin)
    return images


def _place(rows: Array, image: Array, along: int | None, origin: Origin) -> None:
    """Put spectra back where the reader found them."""
    assert origin.pixels is not None
    if along is None:
        image.flat[origin.pixels] = rows[0]
    else:
        spectra = np.moveaxis(image, along, -1)
        spectra[..., origin.pixels] = rows.reshape(*spectra.shape[:-1], -1)


def _companions(file: list[Extension], origins: list[Origin]) -> list[int]:
    """The extensions that hold the axes, and those that the headers point to."""
    axes = {origin.axis_hdu for origin in origins} - {origin.hdu for origin in origins}
    names = {"BEAMS", "WCSDVARR", "D2IMARR"}
    for extension in (file[origin.hdu or 0] for origin in origins):
        names |= {str(extension.cards.get(f"PS{n}_0")).upper() for n in (1, 2, 3, 4)}
    return [e.number for e in file if e.number in axes or e.name.upper() in names]


def _copied(extensions: list[Extension]) -> bytes:
    hdus = fits.HDUList([fits.PrimaryHDU()])
    for extension in extensions:
        kind = fits.ImageHDU if extension.is_image else type(extension.hdu)
        hdu = kind(
            extension.hdu.data, clean_header(extension.hdu.header), name=extension.name or "WAVE"
        )
        hdu.add_checksum(when="")  # With no time in them, equal runs write equal files.
        hdus.append(hdu)
    hdus.writeto(whole := BytesIO(), output_verify="silentfix+ignore")
    return whole.getvalue()[FITS_BLOCK:]
