import argparse
from collections import Counter

import numpy as np

from tests.awkward import __doc__ as about
from tests.awkward.trial import RIGHT, SILENTLY_WRONG, WARNED, try_case

parser = argparse.ArgumentParser(description=about)
parser.add_argument("count", type=int)
parser.add_argument("--first", type=int, default=0, help="the first seed")
options = parser.parse_args()
trials = []
for seed in range(options.first, options.first + options.count):
    trials.append(trial := try_case(seed))
    print(
        f"{seed}: {trial.verdict}, error {trial.error:.1e}", *trial.warnings, sep="\n  ", flush=True
    )
counts = Counter(trial.verdict for trial in trials)
print(", ".join(f"{counts[verdict]} {verdict}" for verdict in (RIGHT, WARNED, SILENTLY_WRONG)))
errors = [trial.error for trial in trials if trial.verdict == RIGHT]
print(
    f"The median error of the right ones is {np.median(errors):.1e}, the worst {max(errors):.1e}."
)
raise SystemExit(counts[SILENTLY_WRONG] > 0)
