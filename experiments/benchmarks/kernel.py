"""How near the kernel is to the processor's limit, and how size matters."""

import os
import tempfile
import time
import timeit
from functools import partial, reduce
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from numba.core import cgutils
from numba.extending import intrinsic
from tables import keep_to_one_core, read_options, save
from workloads import HERE, workloads

import uq
from uq.expr.graph import number, ordered
from uq.kernel.codegen.processor import processor
from uq.kernel.codegen.vectors import Vectors
from uq.kernel.methods.programs import build_programs
from uq.kernel.methods.tableau import METHODS
from uq.kernel.runtime import layout
from uq.kernel.system import Tolerances
from uq.simulation.dynamics import Dynamics


def least_seconds(work, repeats=7):
    return min(timeit.repeat(work, number=1, repeat=repeats, timer=time.process_time))


def operations(roots):
    """The additions, subtractions, multiplications and divisions that differ from step to step."""
    return sum(node.op in ("add", "sub", "mul", "div") for node in ordered(roots))


def multiply_adds(registers):
    """A compiled loop that does nothing but multiply and add, in that many whole registers."""

    def generate(_context, builder, _signature, args):
        v, (turns, factor) = Vectors(builder, processor().width), args
        # All values start apart, or the compiler would work out one and copy it.
        starts = np.arange(registers * v.lanes, dtype=float).reshape(registers, -1).tolist()
        places = [cgutils.alloca_once_value(builder, v.reals(start)) for start in starts]
        factors = v.broadcast(factor)
        with cgutils.for_range(builder, turns):
            for place in places:
                builder.store(v.intrinsic("fmuladd", builder.load(place), factors, factors), place)
        total = reduce(v.add, map(builder.load, places))
        return v.call(f"llvm.vector.reduce.fmax.v{v.lanes}f64", factor.type, total)

    signature = numba.float64(numba.int64, numba.float64)
    loop = intrinsic(lambda _, turns, factor: (signature, generate))
    return numba.njit(signature)(lambda turns, factor: loop(turns, factor))


def peak_gflops(turns):
    """With 12 or 24 registers at work. BLAS is no guide: it may not use the widest vectors."""
    seconds = min(least_seconds(partial(multiply_adds(n), turns, 0.5)) / n for n in (12, 24))
    return 2 * processor().width * turns / seconds / 1e9


def near_the_limit(rtol, count, peak):
    work = next(workloads())
    dynamics, tolerances = Dynamics(work.model), Tolerances(rtol, rtol)
    known = work.model.resolve({name: x.to_numpy() for name, x in work.draws(count).items()})

    def solve():
        return dynamics.solve(known, count, work.t_end, tolerances, [number(work.t_end)])[0]

    solution = solve()
    step = build_programs(dynamics.solver.system, METHODS[solution.method]).programs[layout.ADVANCE]
    flops = sum(operations(phase.stores.values()) for phase in (*step.prelude, step))
    steps = solution.attempts.sum()
    nanoseconds = 1e9 * least_seconds(solve) / steps
    return {
        **{"rtol": rtol, "method": solution.method, "steps": steps / count, "flops": flops},
        **{"nanoseconds": nanoseconds, "gflops": flops / nanoseconds, "peak_gflops": peak},
        "share_of_peak": flops / nanoseconds / peak,
    }


def at_size(ages, count, folder):
    text = (HERE / "age.toml").read_text().replace("age = 16", f"age = {ages}")
    (path := folder / f"{ages}.toml").write_text(text.replace("age < 16", f"age < {ages}"))
    draws = pd.DataFrame({"beta": np.linspace(0.02, 0.06, count) * 16 / ages})

    def solve(rows):
        return uq.evaluate(model, rows, {"peak": "peak(sum(I))"}, 365, jobs=1)

    start = time.process_time()
    model = uq.load_model(path)
    solve(draws[:2])
    first = time.process_time() - start
    each, size = least_seconds(lambda: solve(draws), 3) / count, operations(model.rates.values())
    return {
        **{"states": len(model.states), "operations": size, "seconds_to_compile": first},
        **{"microseconds": 1e6 * each, "nanoseconds_an_operation": 1e9 * each / size},
    }


def main():
    options = read_options(__doc__)
    keep_to_one_core()
    count, sizes = (80, [2]) if options.smoke else (8000, [8, 16, 36, 72])
    with tempfile.TemporaryDirectory() as name:
        if not options.smoke:
            os.environ["UQ_CACHE_DIR"] = name
        peak = peak_gflops(2000 * count)
        rows = [near_the_limit(rtol, 8 * count, peak) for rtol in (1e-6, 1e-10)]
        save(pd.DataFrame(rows), options.out / "limit.csv")
        rows = [at_size(ages, count // 2, Path(name)) for ages in sizes]
        save(pd.DataFrame(rows), options.out / "sizes.csv")


if __name__ == "__main__":
    main()
