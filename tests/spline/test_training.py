"""The shipped weights on fresh simulations, and the code that makes them."""

import warnings
from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from astropy_dls._core.problems.sample import Sample
from astropy_dls._spline.cells import Cells
from astropy_dls._spline.fit import fit_smooth
from astropy_dls._spline.network import ROUNDS, trained
from training.examples import make_chunk
from training.simulate import simulate

UNSEEN = 2008  # a seed on which nothing was trained
WEIGHTS = files("astropy_dls._spline") / "weights.npz"


def test_the_weights_are_small_plain_arrays():
    assert len(WEIGHTS.read_bytes()) < 1.5e6
    with WEIGHTS.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        assert all(np.isfinite(stored[name]).all() for name in stored)


def test_the_weights_on_simulations():
    rng, found = np.random.default_rng(UNSEEN), []
    for _ in range(300):
        x, flux, sigma, controls, truth, *_ = simulate(rng)
        sample = Sample((x,), flux, None if sigma is None else 1 / sigma)
        with warnings.catch_warnings(action="error"):
            curve, error = fit_smooth(sample, (x[0], x[-1]), controls).spline.with_error(x)
        assert np.isfinite([curve, error]).all()
        if truth.min() > 0:
            off = np.abs(curve - truth)
            sizes = (np.sqrt(np.mean((a / truth) ** 2)) for a in (off, error))
            found.append([*sizes, np.mean(off < 2 * error)])
    real, stated, covered = np.transpose(found)
    assert np.exp(np.log(real).mean()) < 0.011
    assert covered.mean() > 0.9
    assert np.exp(np.log(stated / real).mean()) < 2


def test_examples_depend_on_the_seed_alone():
    first, again, other = (make_chunk(UNSEEN, number, 4) for number in (0, 0, 1))
    for name, values in first.items():
        assert_array_equal(values, again[name])
    assert not np.array_equal(first["truth"], other["truth"])


def rounds(network, batch):
    cells = Cells(*(batch[name] for name in Cells._fields))
    cells = cells._replace(features=network.cast(cells.features, network.xp.float32))
    state = network.begin(cells)
    for number in range(ROUNDS):
        state = network.advance(number, cells, state, batch["found"])
    return state


def test_training_runs_the_same_network():
    torch = pytest.importorskip("torch")
    from training.model import Learner

    batch = make_chunk(UNSEEN, 0, 8)
    with WEIGHTS.open("rb") as file, np.load(file) as stored:
        learner = Learner({name: torch.from_numpy(stored[name]).float() for name in stored})
    theirs = rounds(learner, {name: torch.from_numpy(a) for name, a in batch.items()})
    ours = rounds(trained(), batch)
    assert (np.abs(theirs.curve.numpy() - ours.curve) < 0.02 * np.exp(ours.error)).all()


def test_the_gradient_of_the_solve():
    torch = pytest.importorskip("torch")
    from training.model import Learner

    torch.manual_seed(0)
    terms = [(0.5 + torch.rand(2, n)).requires_grad_() for n in (9, 9, 7, 6)]
    with warnings.catch_warnings(action="ignore"):  # of single precision
        assert torch.autograd.gradcheck(
            lambda *a: Learner({}).solve(0, *a), terms, eps=1e-2, atol=1e-3
        )


def test_an_interrupted_training_ends_with_the_same_weights(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    command = pytest.importorskip("training.__main__")
    monkeypatch.setattr(command, "_CHUNK", 32)
    monkeypatch.setattr(command, "_SAVED", 3)
    command.train(tmp_path, 1, 5, tmp_path / "whole.npz")
    next(tmp_path.glob("*.pt")).unlink()
    loss, calls = command.loss, iter(range(4))
    monkeypatch.setattr(command, "loss", lambda *a: (next(calls), loss(*a))[1])
    with pytest.raises(StopIteration):
        command.train(tmp_path, 1, 5, tmp_path / "resumed.npz")
    calls = iter(range(2))
    command.train(tmp_path, 1, 5, tmp_path / "resumed.npz")
    with np.load(tmp_path / "whole.npz") as whole, np.load(tmp_path / "resumed.npz") as resumed:
        for name in whole:
            assert_allclose(resumed[name], whole[name], rtol=1e-3, atol=1e-7)
