import json
import os
import subprocess
import sys
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import pytest  # noqa: E402

import dde  # noqa: E402
from dde.cli.commands import commands  # noqa: E402
from dde.cli.console import guarded  # noqa: E402


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One empty cache for the whole run, shared by its workers."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["DDE_CACHE_DIR"] = str(shared / "cache")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """The command line, in this process."""

    def run(*arguments):
        words = arguments[0].split() if len(arguments) == 1 else list(map(str, arguments))
        return Outcome(guarded(commands, words), *capsys.readouterr())

    return run


@pytest.fixture
def process():
    """The command line, in a process of its own."""

    def run(line, **environment):
        done = subprocess.run(
            [sys.executable, "-P", "-m", "dde", *line.split()],
            env=os.environ | environment,
            capture_output=True,
            encoding="utf-8",
            timeout=200,
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="model.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture(scope="session")
def beds():
    return dde.load("beds-multi-switch")
