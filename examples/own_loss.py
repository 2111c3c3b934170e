"""Learns a spectral viscosity for a loss of your own, while the LES keeps the DNS's enstrophy.

The loss is the error of the velocity, which tangentflow's own objectives do not offer. It needs only NumPy.
"""

from typing import Any

import numpy as np
import tangentflow as tf

flow = {"viscosity": 2e-3, "drag": 0.02, "forcing": "0.5*cos(4*y)"}
dns = tf.Model({"flow": flow, "les": {"grid": 96, "dt": 0.01, "cutoff": 31}}, quiet=True)
closure = {"terms": ["spectral"], "spectral": {"initial": "0.3*q^4"}}
les = tf.Model({"flow": flow, "les": {"grid": 32, "dt": 0.02, "cutoff": 8}, "closure": closure}, quiet=True)

# Four windows of a DNS. A rollout to time zero cuts each field to the LES's modes.
x, y = dns.mesh
times = [0.5, 1.0]
starts = dns.rollout(3 * np.sin(x + 0.3) * np.cos(2 * y) + 2 * np.cos(3 * x - y), [8.0, 10.0, 12.0, 14.0])
k = np.fft.fftfreq(les.grid, 1 / les.grid).astype(int)
modes = np.fft.fft2(dns.rollout(starts, [0.0, *times]), norm="forward")[..., k[:, None], k]
windows = les.rollout(np.fft.ifft2(modes, norm="forward").real, 0.0)
initial, target = windows[:, 0], windows[:, 1:]


def streamfunction(vorticity: Any) -> Any:
    return np.fft.ifft2(np.fft.fft2(vorticity) / np.maximum(k[:, None] ** 2 + k**2, 1)).real


def evaluate(gamma: Any) -> Any:
    states = les.rollout(initial, times, gamma)
    return np.mean((states - target) * streamfunction(states - target)) / 2, [np.mean(states**2) / 2]


def differentiate(gamma: Any) -> Any:
    states = les.rollout(initial, times, gamma, store=True)
    slopes = streamfunction(states - target), states
    loss, enstrophy = (les.vjp(slope / states.size, initial, times, gamma).parameters for slope in slopes)
    return loss, [enstrophy]


problem = tf.Problem(evaluate, differentiate)
for test in tf.kappa_test(problem, les.parameters, 0.1):
    print(f"least error of the kappa test: {test.smallest_error:.1e}")

level = float(np.mean(target**2) / 2)
found = tf.minimize(problem, les.parameters, [tf.Equals(level)], max_iterations=10)
print(f"loss: {found.history[0].objective:.4e} -> {found.latest.objective:.4e}")
print(f"enstrophy over the DNS's: {found.latest.constraints[0] / level:.10f}")
