import os

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_array_equal

from astropy_dls._io.read import read_spectrum
from astropy_dls._io.write import TABLE_FORMATS, atomic_output, write_table

F_LAMBDA = u.Unit("1e-17 erg / (s cm2 Angstrom)")


def result(x_unit=u.AA, unit=F_LAMBDA):
    flux = [1 / 3, np.nan, 2e-30] * unit
    columns = {"spectral_axis": [1.1, 2.1, 3.1] * x_unit, "flux": flux, "continuum": flux}
    return QTable({**columns, "normalized": np.ones(3) * u.one, "mask": [True, False, False]})


@pytest.mark.parametrize("suffix", [*TABLE_FORMATS, ".FITS"])
@pytest.mark.parametrize(
    "units", [(u.AA, F_LAMBDA), (u.pix, u.one), (u.cm**-1, u.percent), (u.um, u.Unit("2.5 adu"))]
)
def test_output_reads_back(tmp_path, suffix, units):
    table, path = result(*units), tmp_path / f"out{suffix}"
    write_table(table, path, False)
    spectrum = read_spectrum(path)
    assert_array_equal(spectrum.spectral_axis.value, table["spectral_axis"].value)
    assert_array_equal(spectrum.flux.value, table["flux"].value)
    assert spectrum.mask.tolist() == [False, True, False]
    assert spectrum.uncertainty is None
    if suffix != ".csv":
        assert (spectrum.spectral_axis.unit, spectrum.flux.unit) == units
    assert os.listdir(tmp_path) == [path.name]
    assert table["flux"].unit == units[1]


@pytest.mark.parametrize("suffix", [".ecsv", ".csv", ".fits"])
@pytest.mark.parametrize("repeats", [1, 9])
def test_meta_stays_text(tmp_path, suffix, repeats):
    table, path = result(), tmp_path / f"out{suffix}"
    name = "Å 'a' \"b\"\n1,2 星\udcff.txt" * repeats
    table.meta = {"input": name}
    write_table(table, path, False)
    assert len(read_spectrum(path).flux) == 3
    if suffix == ".ecsv":
        assert Table.read(path).meta["input"] == name
    if suffix == ".fits":
        meta = Table.read(path).meta
        assert meta["INPUT"].encode().decode("unicode_escape") == name


def test_unknown_suffix(tmp_path):
    with pytest.raises(ValueError, match=r"\.ecsv, \.csv, \.fits, \.fit"):
        write_table(result(), tmp_path / "out.txt", False)


def test_overwrite(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    mode = path.stat().st_mode
    with pytest.raises(FileExistsError, match="--overwrite"):
        write_table(result(), path, False)
    assert path.read_text() == "old"
    write_table(result(), path, True)
    assert path.read_text().startswith("spectral_axis")
    assert path.stat().st_mode == mode


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_failure_leaves_nothing(tmp_path, failure):
    path = tmp_path / "out.png"
    path.write_text("old")
    with pytest.raises(failure), atomic_output(path, True) as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("half")
        raise failure
    assert os.listdir(tmp_path) == ["out.png"]
    assert path.read_text() == "old"


@pytest.mark.parametrize(("name", "cause"), [("", "is a folder"), ("no/out.csv", "no folder")])
def test_bad_target(tmp_path, name, cause):
    with pytest.raises(OSError, match=cause), atomic_output(tmp_path / name, True):
        pass
