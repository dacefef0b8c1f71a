"""Linear combinations of the states whose rates cancel at every constant state."""

import numpy as np
from scipy.linalg import qr

from dde.model.algebra import Expr, number, total
from dde.model.equations import Equations
from dde.model.translation import TIME
from spectra.system import Array

QUADRATURE_NODES = 40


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


def in_transit(equations: Equations, weights: Array, p: Array) -> Expr:
    """What the history has on its way into the total w·x, beyond what the state x itself has.

    If w·f = Σ h_k(x(t − τ_k)), the conserved quantity is w·x + Σ ∫ h_k(x(s)) ds, with each
    integral over the last τ_k. People who will lose their immunity are an example. This is
    Σ ∫ h_k(history) − h_k(x) ds, and 0 if w·f is no such sum.
    """
    slots = range(1, len(equations.lags) + 1)
    now, then = np.random.default_rng(0).uniform(0.1, 2, (2, len(equations.variables)))
    now = now[equations.state_of]
    apart = [np.where(equations.slot_of == slot, then, now) for slot in slots]
    v = np.array([then, np.where(equations.slot_of == 0, then, now), *apart])
    flows = equations.rates(v, p) @ weights
    rounding = 1e-12 * (equations.term_sizes(v, p) @ np.abs(weights)).max()
    if not abs(flows[0] - flows[1:].sum()) <= rounding:
        return number(0)

    flow = total([number(w) * f for w, f in zip(weights, equations.rhs, strict=True) if w])
    at_rest = {
        symbol: equations.variables[state]
        for symbol, state in zip(equations.variables, equations.state_of, strict=True)
    }
    nodes, shares = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    parts = [number(0)]
    for index in np.flatnonzero(np.abs(flows[2:]) > rounding):
        past = {
            symbol: equations.history.get(equations.states[state], at_rest[symbol])
            for symbol, (state, lag) in zip(
                equations.variables[equations.size :], equations.terms, strict=True
            )
            if lag == index
        }
        value, delay = flow.subs(at_rest | past), equations.lags[index]
        if TIME in value.free_symbols:
            samples = [value.subs({TIME: -delay * float(node + 1) / 2}) for node in nodes]
            value = total([float(w) / 2 * one for w, one in zip(shares, samples, strict=True)])
        parts.append(delay * value)
    return total(parts)
