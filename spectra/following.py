"""Stability switches where matrices and delays depend on the parameter in any way.

This covers delay-dependent coefficients (the setting of Beretta and Kuang 2002, SIAM J. Math.
Anal. 33, 1144) at any rank: the roots near the axis are followed along the parameter.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from spectra.counting import count_right
from spectra.discretisation import near_axis, watch_line
from spectra.errors import RequestError, SpectrumError
from spectra.intervals import Event, Switches, confirmed, stable_among
from spectra.rootfinding import census
from spectra.system import Array, System, system_of
from spectra.tracking import Sample, passages


def switches_along(
    system_at: Callable[[float], tuple[ArrayLike, ArrayLike]], span: tuple[float, float]
) -> Switches:
    """Crossings and stable intervals of the systems ``matrices, delays = system_at(p)``.

    The span must be finite, and the systems continuous in p. Raises SpectrumError unless the
    argument principle confirms every interval.
    """
    if not (np.isfinite(span).all() and span[0] < span[1]):
        raise RequestError(f"the span needs finite lo < hi, got {span}")
    span = (float(span[0]), float(span[1]))
    try:
        return _follow(system_at, span, cells=24)
    except SpectrumError:
        return _follow(system_at, span, cells=151)


def root_sample(
    system: System, delays: ArrayLike, zeros: int, omega: float = 0.0, rate: float = 0.0
) -> Sample:
    """The roots near the axis, less `zeros` at 0 and one pair at ±iω that are known to stay.

    `rate` is the usual size of the matrices, whose entries may cancel to rounding here.
    """
    found = near_axis(system)
    for known in [0.0] * zeros + ([1j * omega, -1j * omega] if omega else []):
        if len(found):
            found = np.delete(found, np.abs(found - known).argmin())
    floor = watch_line(system) / 2 if len(system.delays) else -np.inf
    size = np.abs(found).min(initial=system.rate)
    noise = 1e-13 * size + 2e-15 * max(system.rate, rate)
    return Sample(found, found.real, noise, floor, np.asarray(delays, dtype=float))


def _follow(
    system_at: Callable[[float], tuple[ArrayLike, ArrayLike]], span: tuple[float, float], cells: int
) -> Switches:
    lo, hi = span

    @cache
    def prepared(position: float) -> tuple[System, ArrayLike]:
        matrices, delays = system_at(position)
        return system_of(matrices, delays), delays

    zeros = min(prepared(lo + share * (hi - lo))[0].zeros for share in (0.2713, 0.6571))
    grid = np.linspace(lo, hi, cells + 1)
    places, width = grid, grid[1] - lo
    # Beside 0 a model has scales of its own, which a generous span says nothing about.
    if lo < width:
        ladder = np.geomspace(lo if lo > 0 else 1e-5 * (hi - lo), width, cells // 3)[:-1]
        ladder = np.append(ladder, -ladder)
        places = np.union1d(grid, ladder[(ladder > lo) & (ladder < hi)])
    found = passages(lambda position: root_sample(*prepared(position), zeros), places)
    events = []
    for passage in found:
        omega = passage.value.imag
        # A root that merely ends on the axis at an end of the span crosses nothing inside it.
        at_edge = min(passage.at - lo, hi - passage.at) < 1e-9 * (hi - lo)
        if omega >= 0 and not (at_edge and passage.direction == 0):
            change = passage.direction * passage.multiplicity * (2 if omega else 1)
            events.append(Event(passage.at, omega, change))

    inner = [event.at for event in events if event.at > lo + 1e-9 * (hi - lo)]
    reference = lo + 0.3819 * (min([*inner, grid[1]]) - lo)
    system = prepared(reference)[0]
    before, on_axis = census(system, near_axis(system))
    before -= sum(event.change for event in events if event.at < reference)
    line = 1e-7 * (np.abs(on_axis).max() or system.rate) if len(on_axis) else 0.0

    def count(probes: Array, strictness: float) -> Array:
        systems = [prepared(float(probe))[0] for probe in probes]
        return np.array([count_right(one, line, None, strictness)[0] for one in systems])

    crossings, intervals = confirmed(events, before, span, count)
    marginal = len(on_axis) > 0
    return Switches(stable_among(intervals, marginal), crossings, intervals, [], zeros, marginal)
