"""Equations of condition on a Cepheid problem the size of Jefferys et al.'s, and ten times it."""

if __name__ == "__main__":  # the tests use the problem, with their own threads and warnings
    import timing

from functools import partial

import numpy as np
import scipy

from astropy_dls import solve_conditions

ERRORS = {"v": 0.01, "vmr": 0.005, "r": 0.1}
START = {"b": 3.0, "alfa": 10.0, "rz": 80.0}


def cepheids(n_stars, n_rows, outliers=0.0, seed=0):
    """A table of magnitudes, colours and changes of radius, and the true parameters."""
    rng = np.random.default_rng(seed)
    alfa, rz = rng.uniform(8, 15, n_stars), rng.uniform(40, 200, n_stars)
    star, phase = np.arange(n_rows) % n_stars, rng.uniform(0, 2 * np.pi, n_rows)
    r, vmr = 0.1 * rz[star] * np.sin(phase), 0.6 + 0.15 * np.cos(phase + 0.5)
    true = {"v": alfa[star] + 3.349 * vmr + 5 * np.log10(rz[star] + r), "vmr": vmr, "r": r}
    table = {name: rng.normal(values, ERRORS[name]) for name, values in true.items()}
    bad = rng.random(n_rows) < outliers
    table["v"] += bad * rng.uniform(0.2, 1, n_rows)
    return table | {"star": star, "bad": bad}, {"b": 3.349, "alfa": alfa, "rz": rz}


def surface_brightness(p, o):
    return p.alfa + p.b * o.vmr + 5 * np.log10(p.rz + o.r) - o.v


def solve(table, **options):
    groups = {"alfa": "star", "rz": "star"}
    return solve_conditions(surface_brightness, START, table, ERRORS, groups=groups, **options)


def peer(table):
    """b from SciPy, told the sparsity, with the errors propagated by hand to first order."""
    star, n = table["star"], table["star"].max() + 1

    def residuals(x):
        radius = x[1 + n + star] + table["r"]
        misfit = x[1 + star] + x[0] * table["vmr"] + 5 * np.log10(radius) - table["v"]
        from_r = 5 / np.log(10) / radius * ERRORS["r"]
        return misfit / np.sqrt(ERRORS["v"] ** 2 + (x[0] * ERRORS["vmr"]) ** 2 + from_r**2)

    places = np.tile(np.arange(len(star)), 3), np.r_[0 * star, 1 + star, 1 + n + star]
    pattern = scipy.sparse.csr_array((np.ones(3 * len(star)), places))
    start = np.repeat(list(START.values()), [1, n, n])
    return scipy.optimize.least_squares(residuals, start, jac_sparsity=pattern, x_scale="jac").x[0]


def main():
    timing.describe_machine()
    print("stars   rows  method                seconds  b")
    for n_stars, n_rows in (65, 3500), (650, 35000):
        table = cepheids(n_stars, n_rows)[0]
        calls = {
            "least-squares": partial(solve, table),
            "scipy least_squares": partial(peer, table),
        }
        if n_stars == 65:
            spoilt = cepheids(n_stars, n_rows, outliers=0.1)[0]
            for method in "dls", "bisquare":
                calls[f"{method}, 10% bad"] = partial(solve, spoilt, method=method)
        times = timing.best_times(*calls.values(), repeat=2)
        for (name, call), seconds in zip(calls.items(), times, strict=True):
            result = call()
            b = result if isinstance(result, float) else result.values["b"]
            print(f"{n_stars:5} {n_rows:6}  {name:20} {seconds:8.3f}  {b:.4f}")


if __name__ == "__main__":
    main()
