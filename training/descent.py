"""Fitting the networks to examples, by stochastic gradient descent in JAX."""

import os
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from pyepi.core.arrays import Floats
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.pretrained.network import HORIZONS, OUTPUTS, SCALES, predict
from training.examples import Examples

NETWORKS, WIDTH, STEPS = 5, 96, 4_000
# The examples of each kind in a batch.
REAL, SIMULATED = 358, 154
PEAK_RATE, WEIGHT_DECAY, INPUT_NOISE = 0.004, 0.7, 0.03
_WEIGHTS_OF_HORIZONS = np.interp(HORIZONS, [4, 5, 13], [1, 0.4, 0.15]) / np.sqrt(SCALES)


def _pinball_loss(weights: dict[str, Any], batch: Examples) -> Any:
    is_known = jnp.isfinite(batch.changes)
    errors = jnp.nan_to_num(batch.changes)[..., None] - predict(weights, batch.inputs, jnp)
    losses = (errors * (np.array(LEVELS) - (errors < 0))).mean(axis=-1)
    return (losses * is_known * _WEIGHTS_OF_HORIZONS * batch.weights[:, None]).mean()


def _first_weights(inputs: int, random: np.random.Generator) -> dict[str, Floats]:
    weights = {}
    for layer, (before, after) in enumerate(pairwise((inputs, WIDTH, WIDTH, OUTPUTS))):
        # A small last layer starts each network near a forecast of no change.
        scale = (0.1 if after == OUTPUTS else 1) / np.sqrt(before)
        weights[f"weights{layer}"] = random.normal(0, scale, (before, after))
        weights[f"biases{layer}"] = np.zeros((1, after))
    return weights


def trained(real: Examples, simulated: Examples, random: np.random.Generator) -> dict[str, Any]:
    """Return the weights of several networks, stacked, at half precision."""
    # On several threads, sums are rounded in another order and give other weights.
    os.environ.update(XLA_FLAGS="--xla_cpu_multi_thread_eigen=false", NPROC="1")
    schedule = optax.cosine_onecycle_schedule(STEPS, PEAK_RATE)
    optimiser = optax.adamw(schedule, weight_decay=WEIGHT_DECAY)

    @jax.jit
    def step(weights: Any, state: Any, batch: Examples) -> tuple[Any, Any]:
        updates, state = optimiser.update(jax.grad(_pinball_loss)(weights, batch), state, weights)
        return optax.apply_updates(weights, updates), state

    both = Examples(*map(np.concatenate, zip(real, simulated, strict=True)))
    spans = list(pairwise((0, len(real.inputs), len(both.inputs))))
    ends = np.repeat(spans, [REAL, SIMULATED], axis=0)
    networks = []
    for _ in range(NETWORKS):
        weights = _first_weights(both.inputs.shape[1], random)
        state = optimiser.init(weights)
        for _ in range(STEPS):
            rows = random.integers(*ends.T)
            inputs = both.inputs[rows]
            inputs += INPUT_NOISE * random.standard_normal(inputs.shape, np.float32) * (inputs != 0)
            batch = Examples(inputs, both.changes[rows], both.weights[rows])
            weights, state = step(weights, state, batch)
        networks.append(weights)
    return {name: np.array([one[name] for one in networks], np.float16) for name in networks[0]}
