"""What this package adds to the import of astropy.modeling, which loads its entry points."""

import subprocess
import sys

import timing


def import_times():
    """Microseconds for astropy.modeling, and for this package with all that it brings in."""
    command = [sys.executable, "-X", "importtime", "-c", "import astropy.modeling"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    rows = [line.split("|")[1:] for line in lines[1:]]
    ours = [(name.index("a"), int(total)) for total, name in rows if " astropy_dls" in name]
    outermost = min(depth for depth, _ in ours)
    return int(rows[-1][0]), sum(total for depth, total in ours if depth == outermost)


if __name__ == "__main__":
    timing.describe_machine()
    whole, ours = min(import_times() for _ in range(10))
    print(f"{ours / 1e3:.1f} ms of {whole / 1e3:.0f} ms")
