"""What this package adds to the import of astropy.modeling, which loads its entry points."""

import subprocess
import sys

import timing

SCRIPT = """
import importlib.metadata, time
if {hidden}:
    found = importlib.metadata.entry_points()
    importlib.metadata.entry_points = lambda **_: importlib.metadata.EntryPoints()
else:
    found = importlib.metadata.entry_points()
    importlib.metadata.entry_points = lambda **wanted: found.select(**wanted) if wanted else found
start = time.perf_counter()
import astropy.modeling
print(time.perf_counter() - start, hasattr(astropy.modeling.fitting, "DLSFitter"))
"""

if __name__ == "__main__":
    timing.describe_machine()
    best = {}
    for hidden in [True, False] * 15:
        seconds, loaded = subprocess.check_output(
            [sys.executable, "-c", SCRIPT.format(hidden=hidden)]
        ).split()
        assert (loaded == b"True") != hidden
        best[hidden] = min(best.get(hidden, 1e9), float(seconds))
    print(
        f"{best[True] * 1e3:.0f} ms without, {(best[False] - best[True]) * 1e3:.0f} ms more with it"
    )
