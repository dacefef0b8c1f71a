"""det Δ = P(λ) + Q(λ) exp(−λτ) and its modulus polynomial, for one delayed term of rank one."""

from dataclasses import dataclass

import numpy as np

from spectra.system import Array, System

# Coefficients of higher degree span too many magnitudes to be worth reading.
MAX_DEGREE = 12


@dataclass(frozen=True)
class Polynomials:
    """Coefficients, highest power first. ±iη is a root at some delay if F(η²) = 0."""

    P: tuple[float, ...]
    Q: tuple[float, ...]
    F: tuple[float, ...]  # F(η²) = |P(iη)|² − |Q(iη)|²


def polynomials(system: System) -> Polynomials | None:
    """P = det(λ − A) and Q = −r·adj(λ − A)·l for the delayed term l·r; None for other systems."""
    left, right, owner = system.factors
    if len(owner) != 1 or system.size > MAX_DEGREE:
        return None
    p = np.poly(system.eigenvalues).real
    column = np.zeros(system.size)
    magnitude = np.zeros(system.size)
    q = np.zeros(system.size + 1)
    for power in range(system.size):  # the adjugate's coefficients, by Horner's rule
        column = system.instant @ column + p[power] * left[:, 0]
        magnitude = np.abs(system.instant) @ magnitude + np.abs(p[power] * left[:, 0])
        coefficient = -right[0] @ column
        if abs(coefficient) > 1e-15 * np.abs(right[0]) @ magnitude:
            q[power + 1] = coefficient
    modulus = _squared_modulus(p) - _squared_modulus(q)
    return Polynomials(*(tuple(np.trim_zeros(c, "f").tolist()) for c in (p, q, modulus)))


def _squared_modulus(coefficients: Array) -> Array:
    signs = (-1.0) ** np.arange(len(coefficients))[::-1]
    return np.convolve(coefficients, coefficients * signs)[::2] * signs
