"""Time whole commands, from the start of Python to its exit, on all cores."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import usual
from tables import read_options, save
from workloads import CASES, HERE

import uq

DEMO, MILLION = HERE.parent / "hpv_vaccination.toml", HERE / "million.toml"
# Each command's arguments and compile cache. A cache with {} in its name is new at each turn.
COMMANDS = {
    "uq --help": (["--help"], "warm"),
    "a million draws": (["run", MILLION, "--fresh"], "warm"),
    "ten million draws": (["run", "ten_million.toml", "--fresh"], "warm"),
    "demo": (["run", DEMO, "--fresh"], "warm"),
    "demo, empty cache": (["run", DEMO, "--fresh"], "demo{}"),
    "threshold of HPV, empty cache": (["threshold", "hpv_vaccination"], "hpv{}"),
    "threshold of malaria, empty cache": (["threshold", CASES / "malaria.toml"], "malaria{}"),
}


def measure(arguments, folder, cache):
    """Seconds, and the most MiB that one of its processes held."""
    environment = os.environ | {"UQ_CACHE_DIR": str(folder / cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    command, quiet = [sys.executable, "-m", "uq", *map(str, arguments)], subprocess.DEVNULL
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    # A child's count starts at this process's, so one that is no higher says nothing.
    is_own = usage.ru_maxrss > resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, usage.ru_maxrss / unit if is_own else np.nan


def main():
    options = read_options(__doc__)
    commands = dict(list(COMMANDS.items())[:1]) if options.smoke else COMMANDS
    baseline = uq.load_model("hpv_vaccination").parameters | {"epsilon": 0.6}
    with tempfile.TemporaryDirectory() as name:
        folder, turns = Path(name), []
        (folder / "ten_million.toml").write_text(MILLION.read_text().replace("1_000_", "10_000_"))
        for turn in range(2 if options.smoke else 4):
            turns.append([measure(a, folder, cache.format(turn)) for a, cache in commands.values()])
            each = usual.seconds_a_draw(baseline, 8 if options.smoke else 4000)
            turns[-1].append((1e6 * each, np.nan))
    # The first turn fills the warm cache, and is not counted.
    table = pd.DataFrame(np.median(turns[1:], axis=0), columns=["seconds", "MiB"])
    table.insert(0, "command", [*commands, "the usual script, scaled to a million draws"])
    save(table, options.out / "commands.csv")


if __name__ == "__main__":
    main()
