"""Recovers an initial field from later snapshots at a quarter of the points, with JAX.

Its enstrophy is known, and is held as a constraint.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import tangentflow as tf
from tangentflow.jax import problem, rollout

jax.config.update("jax_enable_x64", True)

model = tf.Model({"flow": {"viscosity": 5e-3}, "les": {"grid": 24, "dt": 0.05, "cutoff": 7}}, quiet=True)
x, y = model.mesh
truth = 2 * np.sin(x + 0.3) * np.cos(2 * y) + np.cos(3 * x - y + 1) + 0.8 * np.sin(2 * x + 5 * y)
times = [0.5, 1.0, 1.5, 2.0]
observed = model.rollout(truth, times)[:, ::2, ::2]


def misfit_and_enstrophy(initial: Any) -> Any:
    states = rollout(model, initial, [0.0, *times])
    return jnp.mean((states[1:, ::2, ::2] - observed) ** 2), [jnp.mean(states[0] ** 2) / 2]


guess = model.rollout(np.kron(observed[0], np.ones((2, 2))), 0.0)
found = tf.minimize(problem(misfit_and_enstrophy), guess, [tf.Equals(np.mean(truth**2) / 2)])
before, after = (np.linalg.norm(field - truth) / np.linalg.norm(truth) for field in (guess, found.control))
print(f"error of the initial field: {before:.4e} -> {after:.4e}")
