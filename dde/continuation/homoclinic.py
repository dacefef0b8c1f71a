"""Recognise the end of a branch of cycles in a homoclinic orbit.

As the period T grows, the parameter converges: exponentially at a saddle, and as a power of T
where the saddle is degenerate. A cap on T would misplace the end, so the branch is followed
until the parameter has converged, the rest is extrapolated, and the saddle is confirmed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dde.continuation.arclength import Point
from dde.continuation.special import SpecialPoint
from dde.stability.linearisation import stability_of
from spectra.system import Array

CONVERGED = 1e-6


@dataclass(frozen=True)
class Homoclinic:
    value: float  # of the parameter
    precision: float
    saddle: Array
    form: str


def parameter_size(point: Point) -> float:
    """What a change of the parameter is measured against."""
    unit = point.problem.axes[-1].unit(point.u[-1])
    return float(np.clip(abs(point.u[-1]), 0.05 * unit, 3 * unit))


def homoclinic_end(
    points: Sequence[Point], known: Sequence[SpecialPoint], tolerance: float = CONVERGED
) -> Homoclinic | None:
    last = points[-1]
    earlier = next((i for i in range(len(points) - 1, -1, -1) if points[i].u[-2] < last.u[-2] - 0.2), None)
    if earlier is None or last.tangent[-2] <= 0:
        return None
    values = np.array([point.u[-1] for point in points[earlier:]])
    stretch = last.u[-2] - points[earlier].u[-2]
    if np.ptp(values) > tolerance * parameter_size(last) * max(1.0, stretch / 0.25):
        return None
    # dp/d(log T) falls as T^(-power), so what remains is that slope over the power.
    before, slope = (point.tangent[-1] / point.tangent[-2] for point in (points[earlier], last))
    power = np.log(before / slope) / stretch if before * slope > 0 else 0.0
    remaining = slope / power if power > 0.5 else 0.0
    value = float(last.u[-1] + remaining)
    precision = float(max(abs(remaining), np.ptp(values[-2:]), 1e-9 * parameter_size(last)))
    for other in known:
        x, at = np.array(list(other.state.values())), list(other.parameters.values())[-1]
        if other.kind in ("fold", "branch") and abs(at - value) < 3 * precision and _lingers(last, x):
            return Homoclinic(value, precision, x, "to a saddle-node")
    saddle = saddle_of(last, value)
    return None if saddle is None else Homoclinic(value, precision, saddle, "to a saddle")


def _states(point: Point) -> tuple[Array, Array]:
    states = point.problem.states(point.problem.profile(point.u))
    return states, np.maximum(np.ptp(states, axis=0), 1e-9 * point.problem.scale)


def _lingers(point: Point, x: Array) -> bool:
    states, amplitude = _states(point)
    distance = np.abs((states - x) / amplitude).max(axis=1)
    return distance.min() < 0.02 and point.problem.mesh.node_weights[distance < 0.1].sum() > 0.25


def saddle_of(point: Point, value: float) -> Array | None:
    """The unstable equilibrium beside which the orbit spends much of its time, if there is one."""
    steady, (states, amplitude) = point.problem.steady, _states(point)
    p = point.problem.parameters(np.append(point.u[:-1], value))
    slow = np.argsort(np.abs(steady.equations.steady_rates(states, p) / amplitude).max(axis=1))
    starts = states[slow[np.unique(np.minimum([0, 2, 5, 12], len(slow) - 1))]]
    found, solved = steady.solve(starts, p, amplitude, 40)
    for x in found[solved]:
        if _lingers(point, x) and stability_of(steady, x, p)[0] is not True:
            return x
    return None
