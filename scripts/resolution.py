#!/usr/bin/env python3
"""Checks that the 512² DNS of benchmark-re20000 resolves the scales that are scored.

    python scripts/resolution.py   # after: pip install .

It starts from a state of a 1024² DNS, and is compared with that one as a closure's forecast is with its own.
"""

import numpy as np
import tangentflow as tf
from numpy.typing import NDArray

FLOW = {"viscosity": 5e-5, "drag": 0.1, "forcing": "-4*(cos(4*x) + cos(4*y))"}
CUTOFF, TIMES = 16, 0.25 * np.arange(1, 21)
#: Each grid runs for this long, which fills the scales that the one before it lacks.
SPIN_UPS = {256: 30.0, 512: 1.0, 1024: 1.5}


def modes(field: NDArray, reach: int) -> NDArray:
    """The Fourier coefficients with |k_x|, |k_y| ≤ reach, with the mean in the middle."""
    kept = np.arange(-reach, reach + 1)
    return np.fft.fft2(field, norm="forward")[..., kept[:, None], kept]


def run(field: NDArray, grid: int, times: float | NDArray) -> NDArray:
    """A DNS from a field on any grid."""
    cutoff = (grid - 1) // 3
    reach = min(cutoff, len(field) // 3)
    kept = np.arange(-reach, reach + 1)
    start: NDArray = np.zeros((grid, grid), complex)
    start[kept[:, None], kept] = modes(field, reach)
    model = tf.Model(
        {"flow": FLOW, "les": {"grid": grid, "dt": 0.512 / grid, "cutoff": cutoff}}, precision="f32"
    )
    return model.rollout(np.fft.ifft2(start, norm="forward").real, times)


def main() -> None:
    field = np.random.default_rng(1).normal(size=(256, 256))
    for grid, duration in SPIN_UPS.items():
        field = run(field, grid, duration)
    radius = np.hypot(*np.indices((2 * CUTOFF + 1,) * 2) - CUTOFF)
    gaussian = np.exp(-((radius * 2 * np.pi / CUTOFF) ** 2) / 24) * (radius <= CUTOFF)
    filtered = {grid: gaussian * modes(run(field, grid, TIMES), CUTOFF) for grid in SPIN_UPS}
    truth = filtered.pop(1024)

    def shells(series: NDArray) -> NDArray:
        return np.bincount(radius.round().astype(int).ravel(), (abs(series) ** 2).mean(0).ravel())[
            1 : CUTOFF + 1
        ]

    for grid, own in filtered.items():
        norms = np.linalg.norm(own, axis=(1, 2)) * np.linalg.norm(truth, axis=(1, 2))
        correlations = (own * truth.conj()).real.sum((1, 2)) / norms
        error = np.sqrt(np.mean(np.log(shells(own) / shells(truth)) ** 2))
        print(
            f"{grid}²: spectrum error {error:.4f}; correlations",
            *map("{:.5f} at {}".format, correlations[4::5], TIMES[4::5]),
        )


if __name__ == "__main__":
    main()
