"""Each solver as a function from a workload's draws and a tolerance to its outputs.

Each is used as its own manual advises for an ensemble. Where there is a choice of method or batch
size, the likely ones are entered, and the fastest counts.
"""

import functools
import importlib.util
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
from scipy.integrate import odeint, solve_ivp

import uq


@dataclass(frozen=True)
class Entrant:
    solver: str
    variant: str
    solve: Callable
    batch: int = 1
    """The number of draws must be a multiple of this."""


def with_uq(work):
    outputs = work.outputs

    def solve(draws, tolerance):
        options = {"rtol": tolerance, "atol": tolerance * work.scale, "jobs": 1}
        with warnings.catch_warnings(action="ignore"):  # The error is measured instead.
            return uq.evaluate(work.model, draws, outputs, work.t_end, **options).iloc[:, :-1]

    yield Entrant("uq", "uq.evaluate", solve)


def by_odeint(work, draws, tolerance, **grid):
    options = {"rtol": tolerance, "atol": tolerance * work.scale, "tfirst": True, "mxstep": 10**6}
    times, rows = work.grid(**grid), np.ascontiguousarray(draws)
    paths = [odeint(work.compiled, work.start, times, (p,), **options) for p in rows]
    return work.reduced(np.array(paths))


def with_scipy(work):
    method = "LSODA" if work.stiff else "RK45"

    def solve(draws, tolerance):
        options = {"method": method, "rtol": tolerance, "atol": tolerance * work.scale}
        options["t_eval"] = work.grid()
        paths = [
            solve_ivp(work.compiled, (0, work.t_end), work.start, args=(p,), **options).y.T
            for p in np.ascontiguousarray(draws)
        ]
        return work.reduced(np.array(paths))

    yield Entrant("SciPy odeint", "LSODA, Numba rates", functools.partial(by_odeint, work))
    yield Entrant("SciPy solve_ivp", f"{method}, Numba rates", solve)


def with_heyoka(work):
    import heyoka

    state = heyoka.make_vars(*(f"y{i}" for i in range(len(work.start))))
    parameters = [heyoka.par[i] for i in range(len(work.ranges))]
    rates = work.function("t, y, p", heyoka)(heyoka.time, state, parameters)

    @functools.cache
    def of_order(batch, order):
        options = {
            "tol": math.exp(3 - 2 * order),
            "fast_math": True,
            "compact_mode": len(state) > 30,
        }
        start = np.zeros((len(state), batch))
        return heyoka.taylor_adaptive_batch(list(zip(state, rates, strict=True)), start, **options)

    def solve(batch, draws, tolerance):
        # The tolerance acts only through the order, so one integrator serves all that share it.
        integrator = of_order(batch, math.ceil(1 - math.log(tolerance) / 2))
        y, p, start = integrator.state, integrator.pars, work.start[:, None]
        blocks = draws.to_numpy().reshape(-1, batch, len(parameters)).transpose(0, 2, 1)
        grid = np.repeat(work.grid()[:, None], batch, axis=1)
        found = np.empty((len(blocks), len(state) + bool(work.peak), batch))
        for i, block in enumerate(blocks):
            integrator.set_time(0.0)
            y[:], p[:] = start, block
            if work.peak:
                found[i] = work.reduced(integrator.propagate_grid(grid)[-1].transpose(2, 0, 1)).T
            else:
                integrator.propagate_until(work.t_end, max_steps=10**6)
                found[i] = y
        return found.transpose(0, 2, 1).reshape(len(draws), -1)

    for batch in [16] if work.stiff else [8, 16, 32]:
        yield Entrant("heyoka", f"batches of {batch}", functools.partial(solve, batch), batch)


def with_cyrk(work):
    from CyRK import nb_diffeq_addr

    address = nb_diffeq_addr(work.function("dy, t, y, p", np, "dy"))

    def solve(method, draws, tolerance):
        options = (method, work.grid(), tolerance, tolerance * work.scale)
        return work.reduced(
            _cyrk_loop()(address, work.start, np.ascontiguousarray(draws), *options)
        )

    for method in ["LSODA", "Radau"] if work.stiff else ["Tsit5", "DOP853", "Vern7", "LSODA"]:
        yield Entrant("CyRK", f"{method}, inside Numba", functools.partial(solve, method))


@functools.cache
def _cyrk_loop():
    from CyRK import nbsolve2_ivp

    @numba.njit
    def loop(address, start, rows, method, grid, rtol, atol):
        paths = np.full((len(rows), len(grid), len(start)), np.nan)
        for i, p in enumerate(rows):
            span = (0.0, grid[-1])
            if len(grid) > 2:
                found = nbsolve2_ivp(
                    address, span, start, method, grid, args=p, rtol=rtol, atol=atol
                )
            else:
                found = nbsolve2_ivp(address, span, start, method, args=p, rtol=rtol, atol=atol)
            if found.success:
                paths[i] = found.y[:, -len(grid) :].T
            found.free()
        return paths

    return loop


def with_diffrax(work):
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax
    import jax.numpy as jnp

    rates, start = work.function("t, y, p", jnp), tuple(jnp.asarray(work.start))
    if work.array_rates:
        rates, start = (lambda t, y, p: work.array_rates(jnp, y, p)), jnp.asarray(work.start)
    method, batch = (diffrax.Kvaerno5(), 64) if work.stiff else (diffrax.Tsit5(), 512)
    gains = {"pcoeff": 0.3, "icoeff": 0.3} if work.stiff else {}
    grid = work.grid()

    def one(p, tolerance):
        found = diffrax.diffeqsolve(
            *(diffrax.ODETerm(rates), method, 0.0, work.t_end, None, start, p),
            saveat=diffrax.SaveAt(ts=grid) if work.peak else diffrax.SaveAt(t1=True),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance * work.scale, **gains),
            adjoint=diffrax.ForwardMode(),
            max_steps=100_000,
            throw=False,
        )
        return found.ys if work.array_rates else jnp.stack(found.ys, axis=-1)

    many = jax.jit(jax.vmap(one, (0, None)))

    def solve(draws, tolerance):
        blocks = draws.to_numpy().reshape(-1, batch, draws.shape[1])
        return np.vstack([work.reduced(np.asarray(many(p, float(tolerance)))) for p in blocks])

    yield Entrant("Diffrax", f"{type(method).__name__}, vmap over {batch}", solve, batch)


def _as_sbml(work):
    import libsbml

    document = libsbml.SBMLDocument(3, 2)
    model, (shared, rates) = document.createModel(), work.formulas
    values = {f"p{i}": 1 for i in range(len(work.ranges))} | dict.fromkeys(shared, 0)
    for name, value in (values | {f"y{i}": x for i, x in enumerate(work.start)}).items():
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setValue(value)
        parameter.setConstant(name.startswith("p"))
    for name, text in (shared | {f"y{i}": rate for i, rate in enumerate(rates)}).items():
        rule = model.createAssignmentRule() if name in shared else model.createRateRule()
        rule.setVariable(name)
        rule.setMath(libsbml.parseL3Formula(re.sub(r"\bt\b", "time", text)))
    return libsbml.writeSBMLToString(document)


def with_roadrunner(work):
    import roadrunner

    runner = roadrunner.RoadRunner(_as_sbml(work))
    ids = runner.model.getGlobalParameterIds()
    index = np.array([ids.index(f"p{i}") for i in range(len(work.ranges))], dtype=np.int32)
    runner.timeCourseSelections = [f"y{i}" for i in range(len(work.start))]
    runner.integrator.stiff, runner.integrator.maximum_num_steps = work.stiff, 10**6

    def solve(draws, tolerance):
        runner.integrator.relative_tolerance = float(tolerance)
        runner.integrator.absolute_tolerance = float(tolerance * work.scale)
        paths = np.full((len(draws), len(work.grid()), len(work.start)), np.nan)
        for path, p in zip(paths, np.ascontiguousarray(draws), strict=True):
            runner.reset()
            runner.model.setGlobalParameterValues(index, p)
            try:
                path[:] = runner.simulate(0, work.t_end, len(path))
            except RuntimeError:
                break
        return work.reduced(paths)

    yield Entrant("libRoadRunner", "CVODE, " + ("BDF" if work.stiff else "Adams"), solve)


_OPTIONAL = {
    "heyoka": with_heyoka,
    "CyRK": with_cyrk,
    "diffrax": with_diffrax,
    "roadrunner": with_roadrunner,
}


def entrants(work, optional):
    yield from with_uq(work)
    yield from with_scipy(work)
    for module, enter in _OPTIONAL.items() if optional else ():
        if importlib.util.find_spec(module):
            yield from enter(work)
        else:
            print(f"{module} is not installed, and is left out.")
