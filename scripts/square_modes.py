#!/usr/bin/env python3
"""Scores Smagorinsky's closure on Hoekstra's flow, in an LES that keeps a circle of modes or a square.

    python scripts/square_modes.py   # after: pip install . jax

tangentflow keeps the circle, and the published benchmark the square. A constant of 0 is no closure.
"""

import jax
import jax.numpy as jnp
import numpy as np
import tangentflow as tf
from scipy.stats import ks_2samp

VISCOSITY, DRAG, DAY, DAYS = 4.3937e-6, 1.7636e-3, 6.3003, 3000
GRID, CUTOFF, SPLIT, STEPS_PER_DAY = 64, 21, 15, 10
CONSTANTS = [0, 0.07, 0.1, 0.14]

KY, KX = np.indices((GRID, GRID // 2 + 1))
KY = (KY + GRID // 2) % GRID - GRID // 2
SQUARED = np.maximum(KX**2 + KY**2, 1)
SHAPES = {"circle": SQUARED <= CUTOFF**2, "square": np.maximum(KX, abs(KY)) <= CUTOFF}
FORCING = DRAG * 2**1.5 / 4 * ((KX == 5) & (abs(KY) == 5))


def bands(modes: jax.Array) -> jax.Array:
    """The energy and the enstrophy of the low shells, and of the high ones."""
    power, shell = abs(modes) ** 2 * np.where(KX > 0, 2, 1), np.sqrt(SQUARED).round()
    chosen = [shell <= SPLIT, (shell > SPLIT) & (shell <= CUTOFF)]
    return jnp.stack(
        [(power * band / weight).sum((-2, -1)) for band in chosen for weight in (SQUARED, 1)], -1
    )


def tendency(modes: jax.Array, constant: jax.Array, kept: jax.Array) -> jax.Array:
    """The closure is the curl of ∇·(ν S), with ν = (c Δ)² |S| and Δ = 2π/43."""
    symbols = np.stack([1j * KY, -1j * KX, -2 * KX * KY, KX**2 - KY**2]) / SQUARED
    u, v, normal, shear = jnp.fft.irfft2(symbols * modes, norm="forward")
    nu = (constant * 2 * np.pi / (2 * CUTOFF + 1)) ** 2 * jnp.hypot(normal, shear)
    stresses = jnp.stack([nu * normal / 2 - (u * u - v * v) / 2, nu * shear / 2 - u * v])
    normal, shear = jnp.fft.rfft2(stresses, norm="forward")
    curl = 2 * KX * KY * normal + (KY**2 - KX**2) * shear
    return kept * (curl + FORCING - (VISCOSITY * SQUARED + DRAG) * modes)


def climate(start: jax.Array, constant: jax.Array, kept: jax.Array) -> jax.Array:
    def step(_: int, modes: jax.Array) -> jax.Array:
        total, slope, dt = modes, jnp.zeros_like(modes), DAY / STEPS_PER_DAY
        for ahead, weight in [(0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)]:
            slope = tendency(modes + ahead * dt * slope, constant, kept)
            total += weight * dt * slope
        return total

    def day(modes: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return jax.lax.fori_loop(0, STEPS_PER_DAY, step, modes), bands(modes)

    return jax.lax.scan(day, kept * start, length=DAYS + 300)[1][300:]


def reference() -> jax.Array:
    """The DNS's modes on the LES's grid, every five days."""
    flow = {"viscosity": VISCOSITY, "drag": DRAG, "forcing": f"{DRAG}*2^1.5*cos(5*x)*cos(5*y)"}
    dns = tf.Model({"flow": flow, "les": {"grid": 256, "dt": DAY / 40, "cutoff": 85}}, precision="f32")
    field, kept = dns.rollout(np.random.default_rng(1).normal(0, 0.05, (256, 256)), 500 * DAY), []
    for _ in range(DAYS // 5):
        field = dns.rollout(field, 5 * DAY)
        kept.append(np.fft.rfft2(field, norm="forward")[KY, KX])
    return jnp.array(np.stack(kept))


def main() -> None:
    truth = reference()
    for name, kept in SHAPES.items():
        for constant in CONSTANTS:
            own = jax.jit(climate)(truth[-1], constant, kept)
            distance = ks_2samp(own, bands(kept * truth)).statistic.sum()
            print(f"{name}, c = {constant}: distance {distance:.2f}", flush=True)


if __name__ == "__main__":
    main()
