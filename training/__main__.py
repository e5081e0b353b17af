"""Simulate spectra, train the network on them, and write the package's weights.

Run it again after an interruption, and it goes on from its last checkpoint.

`simulate` draws one of `objects` or `drills`, which are made of the phenomena in `continua`,
`lines` and `detector`. `examples` turns it into the network's input, and `learn` fits the weights
of `model`. This folder has no ``__init__.py``, or extension-helpers would take it for the package.
"""

import argparse
from functools import lru_cache
from itertools import count
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from .examples import GROUP, make_chunk
from .learn import Optimizer, loss
from .model import first_weights

_CHUNK, _BATCH = 800, 32  # spectra that are simulated at a time, and in a step
_AGAIN = 0, 4, 9  # To save time, a chunk is learnt again after so many new ones.
_SAVED = 250  # steps between checkpoints
_AVERAGED = 11  # the last checkpoints. Their mean is steadier on real spectra than any one of them.
_SHIPPED = Path(__file__).parents[1] / "astropy_dls" / "_spline" / "weights.npz"


def replace(path, write):
    """Write a file whole or not at all."""
    part = path.with_suffix(".part")
    with part.open("wb") as file:
        write(file)
    part.replace(path)


@lru_cache(3 * _AGAIN[-1])
def chunk(seed, number):
    return {name: torch.from_numpy(a) for name, a in make_chunk(seed, number, _CHUNK).items()}


def batches(seed, start):
    """From some step on."""
    for number in count(start // (_CHUNK // _BATCH)):
        newest, turn = divmod(number, len(_AGAIN))
        data = chunk(seed, newest + _AGAIN[-1] - _AGAIN[turn])
        groups = np.random.default_rng([seed, number]).permutation(_CHUNK // GROUP)
        order = (GROUP * groups[:, None] + np.arange(GROUP)).reshape(-1, _BATCH)
        for rows in order[max(start - number * len(order), 0) :]:
            yield {name: array[rows] for name, array in data.items()}


def train(folder, seed, steps, output):
    torch.manual_seed(seed)
    checkpoint = folder / f"checkpoint-{seed}-{steps}.pt"
    saved = torch.load(checkpoint) if checkpoint.exists() else {"step": 0}
    weights = saved.get("weights") or first_weights(chunk(seed, 0)["features"].shape[-1])
    optimizer, done, errors = Optimizer(weights), saved["step"], []
    last = saved.get("last", [])
    if done:
        optimizer.momenta = saved["momenta"]
        optimizer.adam.load_state_dict(saved["adam"])
    bar = tqdm(range(done + 1, steps + 1), "training", steps, initial=done, mininterval=2)
    for step, batch in zip(bar, batches(seed, done), strict=False):
        left = min(1, 1.27 - 0.9 * step / steps)
        total, each = loss(weights, batch, 0.1 + 0.9 * left)
        total.backward()
        optimizer.step(min(step / 100, left**1.5))
        errors.append(each)
        if step % _SAVED == 0 or step == steps:
            bar.set_postfix_str(f"error by round, %: {(100 * np.exp(np.mean(errors, 0))).round(3)}")
            errors = []
            last = [*last, {name: w.detach().clone() for name, w in weights.items()}][-_AVERAGED:]
            state = {"step": step, "weights": weights, "momenta": optimizer.momenta, "last": last}
            state["adam"] = optimizer.adam.state_dict()
            replace(checkpoint, lambda file, state=state: torch.save(state, file))
    halves = {name: np.mean([w[name] for w in last], 0).astype(np.float16) for name in weights}
    replace(output, lambda file: np.savez(file, **halves))


def main():
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=11_500, help=f"each of {_BATCH} spectra")
    parser.add_argument(
        "--work",
        type=Path,
        default=Path("build/training"),
        help="the folder for checkpoints; empty it after any change to the code",
    )
    parser.add_argument("--output", type=Path, default=_SHIPPED)
    given = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    given.work.mkdir(parents=True, exist_ok=True)
    train(given.work, given.seed, given.steps, given.output)


if __name__ == "__main__":
    main()
