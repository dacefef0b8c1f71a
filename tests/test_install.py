"""The wheel, installed by itself, from a folder that holds look-alikes of its own files."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_wheel_runs_from_any_folder(write):
    subprocess.run([sys.executable, "-m", "venv", "environment"], check=True)
    programs = Path("environment/bin").absolute()
    subprocess.run([programs / "pip", "install", "-q", Path(__file__).parents[1]], check=True)
    write("raise SystemExit('the wrong scenarios')", "scenarios.py")
    write("not TOML", "scenarios/hutchinson.toml")
    write("not TOML", "pyproject.toml")

    def dde(line):
        return json.loads(subprocess.check_output([programs / "dde", *line.split(), "--json"]))

    assert dde("run hutchinson --vary tau=1:4:4")["stable"] == [[1, pytest.approx(3.14159265)]]
    assert "<script" in Path("results/report.html").read_text("utf-8")
    assert dde("simulate hutchinson --until 5")["settings"]["engine"] == "jitcdde"
    assert len(dde("verify icu")["values"]) == 13
