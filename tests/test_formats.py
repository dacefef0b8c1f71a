"""Files of every released format open whole. Those in saved/ must never be edited."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
from pytest import approx

import dde
from dde.simulation import points

SAVED = Path(__file__).parent / "saved"
SCENARIO = SAVED / "scenario-1.toml"


def test_scenario_1():
    written, read = tomllib.loads(SCENARIO.read_text("utf-8")), dde.load(SCENARIO).to_dict()
    assert written.keys() <= read.keys()
    assert dde.switches(SCENARIO).stable == [(0, approx(np.pi))]
    assert dde.simulate(SCENARIO, at=[0], engine="fused").values["births"] == [300]


def test_result_1():
    saved = json.loads((SAVED / "result-1.json").read_text())
    model = dde.Model(**{key: value for key, value in saved["model"].items() if key != "format"})
    assert model == dde.load(SCENARIO)
    again = dde.switches(model).to_dict()
    assert saved.keys() <= again.keys()
    assert again["crossings"] == [approx(crossing) for crossing in saved["crossings"]]


def test_checkpoint_1(monkeypatch):
    monkeypatch.setattr(points, "settle", None)  # so no point can be computed again
    path = shutil.copy(SAVED / "checkpoint-1.jsonl", "saved.jsonl")
    result = dde.sweep(SCENARIO, "tau=2,4", checkpoint=path, jobs=1)
    assert [point.kind for point in result.points] == ["steady", "periodic"]
