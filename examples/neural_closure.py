"""Trains a small convolutional closure through the solver, with JAX.

The network gives the extra tendency from the state, and is called again after every step.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import tangentflow as tf
from tangentflow.jax import problem, rollout

jax.config.update("jax_enable_x64", True)

flow = {"viscosity": 2e-3, "drag": 0.02, "forcing": "0.5*cos(4*y)"}
dns = tf.Model({"flow": flow, "les": {"grid": 96, "dt": 0.01, "cutoff": 31}}, quiet=True)
les = tf.Model({"flow": flow, "les": {"grid": 32, "dt": 0.04, "cutoff": 10}}, quiet=True)
STEPS, CHANNELS = 10, 4

# Twelve windows of a DNS, cut to the LES's modes. Every third is kept for the test.
x, y = dns.mesh
starts = dns.rollout(3 * np.sin(x + 0.3) * np.cos(2 * y) + 2 * np.cos(3 * x - y), np.arange(8, 20))
k = np.fft.fftfreq(les.grid, 1 / les.grid).astype(int)
modes = np.fft.fft2(dns.rollout(starts, [0, STEPS * les.dt]), norm="forward")[..., k[:, None], k]
windows = les.rollout(np.fft.ifft2(modes, norm="forward").real, 0.0)
training, test = np.delete(windows, np.s_[::3], axis=0), windows[::3]


def neighbours(fields: Any) -> Any:
    return jnp.stack([jnp.roll(fields, (up, across), (-2, -1)) for up in (-1, 0, 1) for across in (-1, 0, 1)])


def network(weights: Any, vorticity: Any) -> Any:
    hidden = jax.nn.gelu(jnp.tensordot(weights[0], neighbours(vorticity), 1))
    return jnp.tensordot(weights[1].T, neighbours(hidden), 2)


def loss(weights: Any, windows: Any) -> Any:
    def step(state: Any, _: None) -> Any:
        return rollout(les, state, les.dt, tendency=network(weights, state)), None

    end = jax.lax.scan(step, windows[:, 0], length=STEPS)[0]
    return jnp.mean((end - windows[:, 1]) ** 2)


# With its last layer at zero, the network starts as no closure.
guess = np.stack([0.3 * np.random.default_rng(1).normal(size=(CHANNELS, 9)), np.zeros((CHANNELS, 9))])
found = tf.minimize(problem(lambda weights: loss(weights, training)), guess, max_iterations=20)
print(f"test loss: {loss(guess, test):.4e} -> {loss(found.control, test):.4e}")
