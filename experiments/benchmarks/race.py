"""Time solvers on one workload at equal measured error."""

import math
import time

import numpy as np
import pandas as pd
from peers import by_odeint

# Tolerances are counted in quarter decades.
LOOSEST, TIGHTEST = 8, 52
MOST_DRAWS = 131_072
# A solver that takes this long for a draw, and is still outside the bound, is tried no further.
HOPELESS_SECONDS = 0.25


class Runner:
    """One entrant on one workload, with the errors and times that are known so far."""

    def __init__(self, work, entrant, exact):
        self.work, self.entrant, self.exact = work, entrant, exact
        self.errors, self.rough_times = {}, {}

    def solve(self, count, level):
        """The outputs of about `count` draws, and the processor's seconds for each."""
        draws = self.work.draws(math.ceil(count / self.entrant.batch) * self.entrant.batch)
        start = time.process_time()
        found = self.entrant.solve(draws, 10 ** (-level / 4))
        return found, (time.process_time() - start) / len(draws)

    def error(self, level):
        if level not in self.errors:
            found, self.rough_times[level] = self.solve(len(self.exact), level)
            self.errors[level] = self.work.error(np.asarray(found)[: len(self.exact)], self.exact)
        return self.errors[level]

    def calibrate(self, bound):
        """The loosest tolerance within the bound: by whole decades, and then back by quarters."""
        for decade in range(LOOSEST, TIGHTEST + 1, 4):
            if self.error(decade) <= bound:
                return next(n for n in range(decade - 3, decade + 1) if self.error(n) <= bound)
            if self.rough_times[decade] > HOPELESS_SECONDS and decade > LOOSEST:
                break
        return None

    def count(self, level, seconds):
        """How many draws take about that long."""
        # Twice, since a peer may compile again for a single draw.
        count, each = 1, min(self.solve(1, level)[1] for _ in range(2))
        while count < min(MOST_DRAWS, 0.8 * seconds / each):
            count = min(MOST_DRAWS, math.ceil(seconds / each))
            each = self.solve(count, level)[1]
        return count

    def curve(self, seconds):
        """The error and the time at each whole decade that was tried."""
        for level in sorted(n for n, error in self.errors.items() if n % 4 == 0 and error < 1e-2):
            each = self.solve(self.count(level, seconds), level)[1]
            yield self.row(level) | {"microseconds": 1e6 * each}

    def row(self, level):
        names = {"solver": self.entrant.solver, "variant": self.entrant.variant}
        found = {"tolerance": 10 ** (-level / 4), "error": self.errors[level]} if level else {}
        return {"workload": self.work.name, **names, **found}


def race(work, entrants, rounds, seconds):
    """The fastest variant of each solver at each bound, and those variants' work and precision.

    Solvers take turns, so that a change in the machine's speed touches them all alike.
    """
    exact = by_odeint(work, work.draws(work.checked), 1e-13, points=4001)
    runners, tables = [Runner(work, entrant, exact) for entrant in entrants], []
    for bound in work.bounds:
        levels = [runner.calibrate(bound) for runner in runners]
        timed = [(i, runners[i].count(n, seconds), n) for i, n in enumerate(levels) if n]
        times = np.full((rounds, len(runners)), np.nan)
        for turn in times:
            for i, count, level in timed:
                turn[i] = runners[i].solve(count, level)[1]
        table = pd.DataFrame([r.row(level) for r, level in zip(runners, levels, strict=True)])
        table.insert(1, "bound", bound)
        table["microseconds"] = 1e6 * np.median(times, axis=0)
        table["times_uq"] = table["microseconds"] / table["microseconds"][0]
        tables.append(table.sort_values("microseconds").drop_duplicates("solver"))
    curves = [point for i in tables[0].index for point in runners[i].curve(seconds)]
    return pd.concat(tables), pd.DataFrame(curves)
