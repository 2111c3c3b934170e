#!/usr/bin/env python3
"""Times the value and the gradient of a rollout through the JAX wrapper against the JAX twin, in turns.

    pip install . jax
    python scripts/rollout_speed.py

The loss is the mean of ω² after 100 steps at 256², with an eddy viscosity, in f64. The gradient is for the
initial field, the closure and an extra tendency.
"""

import time
from typing import Any

import jax
import jax.numpy as jnp
import tangentflow as tf
from tangentflow.jax import rollout
from twin import Grid, broken_line, follow

GRID, CUTOFF, DT, STEPS, S_MAX, CELLS = 256, 64, 0.005, 100, 400.0, 1024
FLOW = {"viscosity": 4e-4, "drag": 5e-3, "forcing": "0.25*(cos(4*x) + cos(4*y))"}


def main() -> None:
    les, control = {"grid": GRID, "dt": DT, "cutoff": CUTOFF}, {"initial": 5e-4, "s_max": S_MAX}
    model = tf.Model({"flow": FLOW, "les": les, "control": control}, backend="cpu", quiet=True)
    grid, (x, y) = Grid(FLOW, GRID, CUTOFF, DT), model.mesh
    initial = 2 * jnp.sin(x + 0.3) * jnp.cos(2 * y) + jnp.cos(3 * x - y + 1)

    def ours(initial: Any, phi: Any, tendency: Any) -> Any:
        return jnp.mean(rollout(model, initial, STEPS * DT, phi, tendency) ** 2)

    def twin(initial: Any, table: Any, tendency: Any) -> Any:
        flux = grid.flux({"s_max": S_MAX}, lambda sigma: broken_line(table, sigma))
        step = grid.stepper(grid.sample(FLOW["forcing"]) + grid.modes(tendency), 0, flux)
        series = follow(
            step, grid.modes(initial) * grid.kept, STEPS, lambda w, _: grid.integral(w, "enstrophy")
        )
        return series[-1] * 2 / grid.length**2

    cases = {"tangentflow": (ours, jnp.asarray(model.parameters)), "twin": (twin, jnp.full(CELLS + 1, 5e-4))}
    compiled = {name: jax.jit(jax.value_and_grad(loss, (0, 1, 2))) for name, (loss, _) in cases.items()}
    best = dict.fromkeys(cases, float("inf"))
    for _ in range(5):
        for name, (_loss, closure) in cases.items():
            began = time.perf_counter()
            value, _gradient = jax.block_until_ready(compiled[name](initial, closure, 0 * initial))
            best[name] = min(best[name], time.perf_counter() - began)
            print(f"{name:12} loss {value:.12f}, best {best[name]:.3f} s")
    print(f"twin / tangentflow: {best['twin'] / best['tangentflow']:.1f}")


if __name__ == "__main__":
    main()
