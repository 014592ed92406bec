"""Race whole commands and single calls against an earlier commit, on all cores.

The two checkouts take turns, and each race gives one ratio of their times by the clock. Both run
the same files, which are the earlier commit's, and each has its own compile cache and its bytecode.
"""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tables import read_options, save

ROOT = Path(__file__).resolve().parents[2]
EARLIER = "58fd115"
ONE_DRAW = """
import time, pandas, uq
model = uq.load_model("hpv_vaccination")
draws = pandas.DataFrame([model.parameters | {"epsilon": 0.6}])
outputs = {"R0": "R0", "peak": "peak(I)", "cancers": "total(sigma*I)"}
tables = [draws * (1 + i / 1000) for i in range(101)]
uq.evaluate(model, tables.pop(), outputs, 50)
start = time.perf_counter()
for table in tables:
    uq.evaluate(model, table, outputs, 50)
print((time.perf_counter() - start) / len(tables))
"""
RUN = ["-m", "uq", "run", "--fresh", "--quiet"]
# Python's arguments, the compile cache, and the target. The first race fills the warm cache.
RACES = {
    "1,000 draws, empty cache": ([*RUN, "thousand.toml"], "cache_{}", 0.6),
    "1,000 draws": ([*RUN, "thousand.toml"], "cache_0", 0.5),
    "a million draws": ([*RUN, "million.toml"], "cache_0", 0.5),
    "demo": ([*RUN, "demo.toml"], "cache_0", 0.5),
    "one draw through uq.evaluate": (["-c", ONE_DRAW], "cache_0", 0.15),
}


def add_flags(parser):
    parser.add_argument("--other", type=Path, help=f"a checkout to race (default: {EARLIER})")
    parser.add_argument("--races", type=int, default=7, help="how often to run each (default: 7)")


def check_out(commit, folder):
    archive = subprocess.run(
        ["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True
    ).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def write_studies(checkout, folder):
    folder.mkdir()
    million = (checkout / "experiments/benchmarks/million.toml").read_text()
    (folder / "million.toml").write_text(million)
    (folder / "thousand.toml").write_text(million.replace("1_000_000", "1000"))
    (folder / "demo.toml").write_text((checkout / "experiments/hpv_vaccination.toml").read_text())


def seconds(checkout, folder, arguments, cache):
    """The time that the process prints, or else the time from its start to its exit."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "UQ_CACHE_DIR": str(folder / cache)}
    command, start = [sys.executable, *arguments], time.perf_counter()
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return float(run.stdout or time.perf_counter() - start)


def main():
    options = read_options(__doc__, add_flags)
    with tempfile.TemporaryDirectory() as name:
        if options.smoke:
            options.other, options.races = options.other or ROOT, 1
        other = (options.other or check_out(EARLIER, Path(name, "earlier"))).resolve()
        sides = [(ROOT, Path(name, "this")), (other, Path(name, "other"))]
        for checkout, folder in sides:
            compileall.compile_dir(checkout / "uq", quiet=1)  # An installed package has bytecode.
            write_studies(other, folder)
        rows = []
        for race, (arguments, cache, target) in list(RACES.items())[-1 if options.smoke else 0 :]:
            if race == "demo":  # It needs kernels of its own.
                for side in sides:
                    seconds(*side, arguments, cache)
            times = np.empty((options.races, 2))
            for turn in range(options.races):
                for side in (turn % 2, 1 - turn % 2):
                    times[turn, side] = seconds(*sides[side], arguments, cache.format(turn))
            ratios = np.quantile(times[:, 0] / times[:, 1], [0.5, 0, 1])
            rows.append((race, *np.median(times, axis=0), *ratios, target))
    columns = ["race", "seconds", "earlier seconds", "ratio", "least", "most", "target"]
    save(pd.DataFrame(rows, columns=columns), options.out / "waiting.csv")


if __name__ == "__main__":
    main()
