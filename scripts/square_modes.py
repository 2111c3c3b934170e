#!/usr/bin/env python3
"""Scores Smagorinsky's closure on Hoekstra's flow, in an LES that keeps a circle of modes or a square.

    python scripts/square_modes.py   # after: pip install . jax

benchmark-hoekstra keeps the circle of radius 21, and the published code the square up to 32.
A constant of 0 is no closure.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import tangentflow as tf
from numpy.typing import NDArray
from scipy.stats import ks_2samp

VISCOSITY, DRAG, DAY, DAYS, STEPS_PER_DAY = 4.3937e-6, 1.7636e-3, 6.3003, 3000, 10
#: The last shells of the two bands that are scored, and the grid that holds the DNS's share of them.
SPLIT, LAST_SHELL, SCORED_GRID = 15, 21, 64
CONSTANTS = [0, 0.07, 0.1, 0.14]


def wavenumbers(grid: int) -> tuple[NDArray, NDArray, NDArray]:
    """k_y, k_x and |k|² of a real transform, with 1 as the mean's |k|²."""
    ky, kx = np.indices((grid, grid // 2 + 1))
    ky = (ky + grid // 2) % grid - grid // 2
    return ky, kx, np.maximum(kx**2 + ky**2, 1)


def bands(modes: jax.Array) -> jax.Array:
    """The energy and the enstrophy of the low shells, and of the high ones."""
    _, kx, squared = wavenumbers(modes.shape[-2])
    power, shell = abs(modes) ** 2 * np.where(kx > 0, 2, 1), np.sqrt(squared).round()
    chosen = [shell <= SPLIT, (shell > SPLIT) & (shell <= LAST_SHELL)]
    return jnp.stack(
        [(power * band / weight).sum((-2, -1)) for band in chosen for weight in (squared, 1)], -1
    )


@dataclass(frozen=True)
class Les:
    shape: str
    cutoff: int
    grid: int

    def kept(self) -> NDArray:
        ky, kx, squared = wavenumbers(self.grid)
        return squared <= self.cutoff**2 if self.shape == "circle" else np.maximum(kx, abs(ky)) <= self.cutoff

    def filtered(self, modes: jax.Array) -> jax.Array:
        ky, kx, _ = wavenumbers(SCORED_GRID)
        empty = jnp.zeros(modes.shape[:-2] + self.kept().shape, modes.dtype)
        return self.kept() * empty.at[..., ky, kx].set(modes)

    def tendency(self, modes: jax.Array, constant: jax.Array) -> jax.Array:
        """The closure is the curl of ∇·(ν S), with ν = (c Δ)² |S| and Δ = 2π/(2 cutoff + 1)."""
        ky, kx, squared = wavenumbers(self.grid)
        symbols = np.stack([1j * ky, -1j * kx, -2 * kx * ky, kx**2 - ky**2]) / squared
        u, v, normal, shear = jnp.fft.irfft2(symbols * modes, norm="forward")
        nu = (constant * 2 * np.pi / (2 * self.cutoff + 1)) ** 2 * jnp.hypot(normal, shear)
        stresses = jnp.stack([nu * normal / 2 - (u * u - v * v) / 2, nu * shear / 2 - u * v])
        normal, shear = jnp.fft.rfft2(stresses, norm="forward")
        curl = 2 * kx * ky * normal + (ky**2 - kx**2) * shear
        forcing = DRAG * 2**1.5 / 4 * ((kx == 5) & (abs(ky) == 5))
        return self.kept() * (curl + forcing - (VISCOSITY * squared + DRAG) * modes)

    def climate(self, start: jax.Array, constant: jax.Array) -> jax.Array:
        def step(_: int, modes: jax.Array) -> jax.Array:
            total, slope, dt = modes, jnp.zeros_like(modes), DAY / STEPS_PER_DAY
            for ahead, weight in [(0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)]:
                slope = self.tendency(modes + ahead * dt * slope, constant)
                total += weight * dt * slope
            return total

        def day(modes: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            return jax.lax.fori_loop(0, STEPS_PER_DAY, step, modes), bands(modes)

        return jax.lax.scan(day, start, length=DAYS + 300)[1][300:]


MODELS = [Les("circle", 21, 64), Les("square", 21, 64), Les("square", 32, 100)]


def reference() -> jax.Array:
    """The DNS's modes on the scored grid, every five days."""
    flow = {"viscosity": VISCOSITY, "drag": DRAG, "forcing": f"{DRAG}*2^1.5*cos(5*x)*cos(5*y)"}
    dns = tf.Model({"flow": flow, "les": {"grid": 256, "dt": DAY / 40, "cutoff": 85}}, precision="f32")
    field, kept = dns.rollout(np.random.default_rng(1).normal(0, 0.05, (256, 256)), 500 * DAY), []
    ky, kx, _ = wavenumbers(SCORED_GRID)
    for _ in range(DAYS // 5):
        field = dns.rollout(field, 5 * DAY)
        kept.append(np.fft.rfft2(field, norm="forward")[ky, kx])
    return jnp.array(np.stack(kept))


def main() -> None:
    dns = reference()
    for les in MODELS:
        truth, climate = les.filtered(dns), jax.jit(les.climate)
        for constant in CONSTANTS:
            own = np.array(climate(truth[-1], constant))
            distance = ks_2samp(own, np.array(bands(truth))).statistic.sum()
            print(f"{les.shape} to {les.cutoff}, c = {constant}: distance {distance:.2f}", flush=True)


if __name__ == "__main__":
    main()
