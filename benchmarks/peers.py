"""The multi-switch run in plain jitcdde and in tsdynamics.

Run as a script, in tsdynamics' own environment, it answers each line of JSON with one timed run.
"""

import json
import sys
import time

import numpy as np

END = 5000
START = {"S": 830.0, "I": 120.0, "H": 47.0, "Hb": 180.0}


def rates(y, t, p):
    S, I, H, Hb = (y(i) for i in range(4))
    admitted = p["k1"] * (p["Ha"] + Hb - H) * I
    return [
        p["A"] - p["beta"] * S * I - p["d"] * S + p["nu"] * I + p["nu1"] * H,
        p["beta"] * S * I - (p["nu"] + p["alpha"] + p["d"]) * I - admitted,
        admitted - (p["d"] + p["theta"] * p["alpha"] + p["nu1"]) * H,
        p["phi"] * y(1, t - p["tau"]) - p["phi0"] * Hb,
    ]


def plain_jitcdde(p):
    """A function from the tolerance to the daily states. Compiling is left out of its time."""
    import jitcdde

    problem = jitcdde.jitcdde(rates(jitcdde.y, jitcdde.t, p), max_delay=p["tau"], verbose=False)
    problem.compile_C(simplify=False)

    def run(rtol):
        problem.purge_past()
        problem.constant_past(list(START.values()))
        problem.set_integration_parameters(rtol=rtol, atol=rtol, first_step=1e-3)
        problem.adjust_diff()
        return np.array([list(START.values()), *map(problem.integrate, range(1, END + 1))])

    return run


def serve_tsdynamics():
    import tsdynamics

    p = json.loads(input())

    class Beds(tsdynamics.DelaySystem):
        params = {"tau": p["tau"]}
        dim = 4

        @staticmethod
        def _equations(y, t, *, tau):
            return rates(y, t, p | {"tau": tau})

    system = Beds()
    for line in sys.stdin:
        solver, rtol = json.loads(line)
        start = time.perf_counter()
        run = system.run(END, 1.0, ic=list(START.values()), rtol=rtol, atol=rtol, solver=solver)
        print(json.dumps([time.perf_counter() - start, run.y.tolist()]), flush=True)


if __name__ == "__main__":
    serve_tsdynamics()
