"""`roots`: the rightmost characteristic roots at the chosen equilibrium."""

from collections.abc import Mapping
from dataclasses import dataclass

import spectra
from dde.errors import spectral_errors
from dde.model.scenario import Scenario, as_model
from dde.model.translation import constant
from dde.results import Result
from dde.stability.linearisation import autonomous, linearised, stability_of
from dde.stability.search import choose, find_equilibria
from dde.text import Block, Table, assignments, counted, shown
from spectra.system import Array


@dataclass(frozen=True, repr=False, eq=False)
class Roots(Result):
    command = "roots"
    equilibrium: Mapping[str, float]
    roots: Array  # complex, rightmost first
    unstable: int | None

    def _blocks(self) -> list[Block]:
        rows = [[shown(z.real, 12), shown(z.imag, 12)] for z in self.roots.tolist()]
        method = ", their number confirmed by the argument principle"
        title = counted(len(rows), "root") + method * self.model._symbolic.has_delays
        return [
            f"Equilibrium: {assignments(self.equilibrium)}",
            f"Roots with positive real part: {self.unstable}",
            Table(["real part", "imaginary part"], rows, title),
        ]

    def _table(self) -> Table:
        return Table(["real", "imaginary"], [[z.real, z.imag] for z in self.roots.tolist()])


def roots(
    model: Scenario,
    *,
    right_of: float | None = None,
    count: int | None = None,
    equilibrium: int | None = None,
) -> Roots:
    """Roots of det(λI − Σ A_k exp(−λτ_k)) = 0: those right of a line, or the `count` rightmost."""
    model = as_model(model)
    right_of = None if right_of is None else constant(right_of)
    steady = autonomous(model)
    found = find_equilibria(steady, steady.p)
    x = choose(steady, found, equilibrium)
    with spectral_errors():
        values = spectra.roots(*linearised(steady, x, steady.p), right_of=right_of, count=count)
    settings = {"right_of": right_of, "count": count, "equilibrium": equilibrium}
    unstable = stability_of(steady, x, steady.p)[1]
    return Roots(model, settings, steady.named(x), values, unstable, notes=found.notes)
