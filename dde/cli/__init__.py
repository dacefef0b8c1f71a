"""The `dde` command."""

import os


def main() -> None:
    # Our matrices are small, and threads only slow them down. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from dde.cli.commands import commands
    from dde.cli.console import guarded

    raise SystemExit(guarded(commands))
