"""Linear combinations of the states whose rates cancel at every constant state."""

import numpy as np
from scipy.linalg import qr

from dde.model.equations import Equations
from spectra.system import Array


def conserved_weights(equations: Equations, parameter_sets: Array) -> tuple[Array, Array]:
    """Rows w with w·f(x, …, x) = 0 for all x, and for each the state that only it weighs."""
    size = equations.size
    random = np.random.default_rng(0)
    count = 2 * size + 40
    # States of many sizes, so that each term is the largest somewhere.
    x = 10 ** (random.uniform(-6, 6, (count, 1)) + random.uniform(-1, 1, (count, size)))
    x[::2] = random.uniform(0.1, 2, x[::2].shape)
    p = parameter_sets[np.arange(count) // 2 % len(parameter_sets)]
    rates = equations.steady_rates(x, p)
    terms = equations.term_sizes(x[:, equations.state_of], p)
    usable = np.isfinite(terms).all(axis=1) & (terms.max(axis=1) < 1e200)
    rates, terms = rates[usable], terms[usable]
    nothing = np.empty((0, size)), np.empty(0, int)
    if len(rates) <= size:
        return nothing
    columns = np.median(terms, axis=0)
    columns[columns == 0] = 1.0
    rows = np.maximum((terms / columns).max(axis=1, keepdims=True), 1e-300)
    _, values, right = np.linalg.svd(rates / columns / rows, full_matrices=False)
    null = right[values < 1e-13]
    if not len(null):
        return nothing
    pivots = np.sort(qr(null, pivoting=True, mode="r")[1][: len(null)])
    weights = np.linalg.solve(null[:, pivots], null)
    weights[np.abs(weights) < 1e-10] = 0.0
    weights *= columns[pivots, None] / columns
    whole = np.round(weights)
    weights = np.where(np.abs(weights - whole) < 1e-11 * np.abs(whole), whole, weights)
    holds = (np.abs(rates @ weights.T) <= 1e-10 * terms @ np.abs(weights.T)).all(axis=0)
    return weights[holds], pivots[holds]
