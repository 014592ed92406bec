"""Time whole commands, from the start of Python to its exit, on all cores."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DEMO = Path(__file__).resolve().parent.parent / "hpv_vaccination.toml"
MALARIA = DEMO.parent.parent / "tests" / "cases" / "malaria.toml"
MILLION = """
model = "hpv_vaccination"
seed = 1
t_end = 50
vary = { "*" = "+-50%" }
outputs = { R0 = "R0", peak = "peak(I)", cancers = "total(sigma*I)" }
prcc = { n = 1_000_000 }
"""


def seconds(arguments, folder, cache):
    environment = os.environ | {"UQ_CACHE_DIR": str(folder / cache)}
    command = [sys.executable, "-m", "uq", *map(str, arguments)]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a CSV file for the table")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "million.toml").write_text(MILLION)
        cases = {
            "uq --help": (["--help"], "warm"),
            "demo with a warm cache": (["run", DEMO], "warm"),
            "demo with an empty cache": (["run", DEMO], "cold{}"),
            "a million draws of three outputs": (["run", "million.toml"], "warm"),
            "threshold of HPV with an empty cache": (["threshold", "hpv_vaccination"], "hpv{}"),
            "threshold of malaria with an empty cache": (["threshold", MALARIA], "malaria{}"),
        }
        # The first turn fills the warm cache, and is not counted.
        turns = [
            [seconds(arguments, folder, cache.format(turn)) for arguments, cache in cases.values()]
            for turn in range(4)
        ]
    medians = map(statistics.median, zip(*turns[1:], strict=True))
    rows = "".join(f"{case},{median:.2f}\n" for case, median in zip(cases, medians, strict=True))
    print(rows, end="")
    if options.out:
        options.out.parent.mkdir(parents=True, exist_ok=True)
        options.out.write_text("command,seconds\n" + rows)


if __name__ == "__main__":
    main()
