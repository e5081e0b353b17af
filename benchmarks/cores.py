"""Two cores beside two plain forked processes, and the memory that a cube takes (Linux).

Usage: cores.py [cores] [memory]. Needs dask and distributed, and 6 GB in the temporary folder.
"""

import timing  # isort: skip
import io
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from astropy.io import fits
from survey import PIXELS, survey

from astropy_dls import fit_continuum
from astropy_dls._cli import main as command

SECONDS = 30  # of a serial run
ROUNDS = 5  # of turns with the forked pair: single ratios move by a tenth on a shared machine


def axis(number, pixels):
    cards = {"CTYPE": "WAVE", "CUNIT": "Angstrom", "CRPIX": 1.0, "CRVAL": 4e3}
    cards["CDELT"] = 3e3 / (pixels - 1)
    return fits.Header({f"{key}{number}": value for key, value in cards.items()})


def forked(*calls):
    processes = [multiprocessing.get_context("fork").Process(target=call) for call in calls]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
        assert process.exitcode == 0


def compare(title, run, halves, ways):
    """Time ``run`` on all the work, on each half in a forked process, and in some other ways."""
    (serial,) = timing.best_times(lambda: run(slice(None)), repeat=1)
    calls = lambda: forked(*(lambda half=half: run(half) for half in halves)), *ways.values()
    peer, *ours = np.transpose([timing.best_times(*calls, repeat=1) for _ in range(ROUNDS)])
    faster = serial / np.median(peer)
    print(f"{title}: {serial:.1f} s; two forked processes are {faster:.2f} times faster")
    for name, seconds in zip(ways, ours, strict=True):
        low, middle, high = np.quantile(peer / seconds, [0, 0.5, 1])
        print(f"  {name}: {middle:.2f} of that in the median ({low:.2f} to {high:.2f})")


def cores(folder):
    import dask
    from distributed import Client, LocalCluster

    few = survey(210)
    (seconds,) = timing.best_times(lambda: fit_continuum(few), repeat=3)
    count = 20 * round(SECONDS / (seconds / 210) / 20)
    spectra, halves = survey(count), (slice(count // 2), slice(count // 2, None))

    def library(part, scheduler=None):
        fit_continuum(spectra[part, :], scheduler=scheduler)

    def spawned():  # as in a notebook, where other threads make forking unsafe, and off Linux
        with dask.config.set({"multiprocessing.context": "spawn"}):
            library(slice(None), "processes")

    def threads():  # dask's own would stay, and all later workers would be spawned
        with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
            library(slice(None), "threads")

    ways = {"processes": lambda: library(slice(None), "processes")}
    ways |= {"processes, spawned": spawned, "threads": threads}
    compare(f"fit_continuum, {count} spectra", library, halves, ways)

    def run(files, *options):
        arguments = [*map(str, files), "-o", f"{folder}/out/", "--like-input", "--overwrite"]
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            assert command([*arguments, *options]) == 0

    def cube(part):
        return folder / f"cube_{part.start}_{part.stop}.fits"

    for part in slice(None), *halves:
        flux = spectra.data[part].T.reshape(PIXELS, -1, 10)
        fits.writeto(cube(part), flux.astype(np.float32), axis(3, PIXELS))
    ways = {"--jobs 2": lambda: run([cube(slice(None))], "--jobs", "2")}
    compare(f"the command, a cube of {count} spectra", lambda p: run([cube(p)]), halves, ways)

    files = [folder / f"{i}.fits" for i in range(count)]
    for file, flux in zip(files, spectra.data, strict=True):
        fits.writeto(file, flux, axis(1, PIXELS))
    (seconds,) = timing.best_times(lambda: run(files[:14]), repeat=2)
    files = files[: 2 * round(SECONDS / (seconds / 14) / 2)]
    halves = slice(0, None, 2), slice(1, None, 2)
    ways = {"--jobs 2": lambda: run(files, "--jobs", "2")}
    compare(f"the command, {len(files)} files", lambda part: run(files[part]), halves, ways)

    # Last, as nothing is forked once a client has started its threads.
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        calls = [lambda s=s: library(slice(None), s) for s in (None, client)]
        serial, seconds = timing.best_times(*calls, repeat=2)
    print(f"fit_continuum on a running cluster: {serial / seconds:.2f} times faster")


def write_cube(path, side, pixels=4000):
    """A flux in single precision, its variance and its flags, a plane at a time."""
    rng = np.random.default_rng(0)
    planes = {
        "DATA": lambda: 10 + rng.standard_normal((side, side), np.float32),
        "STAT": lambda: np.ones((side, side), np.float32),
        "DQ": lambda: (rng.random((side, side), np.float32) < 0.01).astype(np.uint8),
    }
    for name, plane in planes.items():
        header = fits.ImageHDU(plane()[None], axis(3, pixels), name=name).header
        header["NAXIS3"] = pixels
        with fits.StreamingHDU(str(path), header) as stream:
            for _ in range(pixels):
                stream.write(plane())


def memory(folder):
    script = (
        "import re, sys; from astropy_dls._cli import main; assert main(sys.argv[1:]) == 0; "
        "print(re.search(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[1])"
    )
    for side in 80, 250:
        write_cube(path := folder / "large.fits", side)
        options = f"-o {folder}/lines.fits --like-input --subtract --model chebyshev:1 --overwrite"
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", script, path, *options.split()])
        print(
            f"a cube with {side**2 * 4000 * 4e-6:.0f} MB of flux, in a file of "
            f"{path.stat().st_size / 1e6:.0f} MB: peak {int(output.split()[-1]) * 1024e-6:.0f} MB, "
            f"{time.perf_counter() - start:.0f} s"
        )
        path.unlink()
        (folder / "lines.fits").unlink()


if __name__ == "__main__":
    timing.describe_machine()
    for part in sys.argv[1:] or ["cores", "memory"]:
        with tempfile.TemporaryDirectory() as name:
            {"cores": cores, "memory": memory}[part](Path(name))
