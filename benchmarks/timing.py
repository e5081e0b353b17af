"""Timing side by side. Import this before NumPy: it limits the libraries to one thread."""

import os
import platform
import subprocess
import sys
import time
import warnings
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
warnings.simplefilter("ignore")


def best_times(*calls, repeat=7):
    """The least time of each call in seconds. They take turns, so that they meet the same load."""
    best = [float("inf")] * len(calls)
    for _ in range(repeat):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def extra_memory(setup, statement):
    """The growth of a fresh interpreter's peak memory during a statement, in MB (Linux)."""
    script = f"""
import timing, re
{setup}
def read(key):
    return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
before = read("VmRSS")
{statement}
print((read("VmHWM") - before) * 1024 / 1e6)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent)
    return float(output)


def sigma_clipping(engine):
    from astropy.modeling.fitting import FittingWithOutlierRemoval
    from astropy.stats import sigma_clip

    return FittingWithOutlierRemoval(engine, sigma_clip, niter=3)


def describe_machine():
    import astropy
    import numpy

    versions = f"astropy {astropy.__version__}, NumPy {numpy.__version__}"
    print(f"{platform.machine()}, Python {platform.python_version()}, {versions}, one thread\n")
