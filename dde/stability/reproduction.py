"""R0 = ρ(F V⁻¹), the spectral radius of the next-generation matrix.

F holds the derivatives of [new_infections] at the disease-free equilibrium, and V = F − J, with
J the Jacobian of the infected states. Delays drop out, as they do at any zero root.
"""

from typing import Any

import numpy as np

from dde.stability.search import Found
from dde.stability.steady import Steady
from spectra.system import Array, solve_each


def disease_free(steady: Steady, found: Found, p: Array) -> Array | None:
    """The equilibrium without infection; of several, the one that is stable without it."""
    if not steady.infected:
        return None
    healthy = ~found.states[:, steady.infected].any(axis=1)
    if found.in_family[healthy].any():
        return _before_the_outbreak(steady, found, p)

    def merit(x: Array) -> tuple[bool, float]:
        others = np.setdiff1d(np.arange(steady.size), carrier_states(steady, x, p))
        jacobian = np.nan_to_num(steady.equations.matrices(x, p).sum(axis=0))
        rates = np.linalg.eigvals(jacobian[np.ix_(others, others)]).real
        return rates.max(initial=-1.0) <= 1e-12 * np.abs(rates).max(initial=0.0), x.sum()

    return max(found.states[healthy], key=merit, default=None)


def _before_the_outbreak(steady: Steady, found: Found, p: Array) -> Array | None:
    """Of a continuum of disease-free states, the one that the history or the guess describes."""
    start = steady.before_outbreak(p)
    if np.isnan(start).any():
        return None
    # Empty states stay empty, so those who were infected return to the others.
    x, solved = steady.solve(start[None], p, 1e-9 * found.scale, 30)
    x[np.abs(x) < 1e-12 * np.abs(x).max()] = 0.0
    return x[0] if solved[0] and not x[0, steady.infected].any() else None


def carrier_states(steady: Steady, x: Array, p: Array) -> Array:
    """The listed infected states, and the empty states through which infection returns to them."""
    empty: Any = np.atleast_2d(x == 0).all(axis=0)
    coupled = np.abs(steady.equations.matrices(x, p)).reshape(-1, steady.size, steady.size)
    feeds = (coupled > 0).any(axis=0) & empty & empty[:, None]
    fed = np.isin(np.arange(steady.size), steady.infected)
    feeding = fed.copy()
    for _ in range(int(empty.sum())):
        fed, feeding = fed | feeds @ fed, feeding | feeding @ feeds
    return np.flatnonzero(fed & feeding)


def reproduction_numbers(steady: Steady, start: Array, p: Array, scale: Array) -> Array:
    """R0 for each row of p, NaN where there is none; `start` is near the disease-free state."""
    equations = steady.equations
    x, solved = steady.solve(np.tile(start, (len(p), 1)), p, scale, 30)
    solved &= ~x[:, steady.infected].any(axis=1)
    result = np.full(len(p), np.nan)
    if not solved.any():
        return result
    x, p = x[solved], p[solved]
    inflow = equations.infections_by_variable
    new = np.zeros((len(p), steady.size, steady.size))
    where: Any = (
        slice(None),
        np.array(steady.infected)[inflow.rows],
        equations.state_of[inflow.columns[:, 0]],
    )
    np.add.at(new, where, inflow.values(x[:, equations.state_of], p))
    carriers = carrier_states(steady, x, p)
    block = np.ix_(np.arange(len(p)), carriers, carriers)
    new, whole = new[block], equations.matrices(x, p).sum(axis=1)[block]
    leaving, identity = new - whole, np.eye(len(carriers))
    with np.errstate(all="ignore"):
        generation = solve_each(leaving, new)
        rounding = 1e-12 * (np.abs(new) + np.abs(whole))
        # R0 is a threshold only if F ≥ 0 and V is an M-matrix.
        signs = (new >= -rounding) & (leaving * (1 - identity) <= rounding)
        stays = solve_each(leaving, np.ones((len(p), len(carriers), 1)))
    finite = (np.isfinite(generation) & signs & (stays > 0)).all(axis=(1, 2))
    result[np.flatnonzero(solved)[finite]] = np.abs(np.linalg.eigvals(generation[finite])).max(
        axis=1
    )
    return result


def reproduction_number(steady: Steady, found: Found, p: Array) -> float | None:
    start = disease_free(steady, found, p)
    if start is None:
        return None
    value = float(reproduction_numbers(steady, start, p[None], found.scale)[0])
    return value if np.isfinite(value) else None
