"""Each model has a solution in closed form, and tests one rule of the SBML specification."""

import numpy as np
import pytest
from numpy import exp, where

import uq
from tests.formats.sbml.building import libsbml, sbml
from uq.formats.sbml.translate import as_model_file

T = np.array([0, 0.5, 1.5, 2.5])
DECAY = "compartment c 2; species A c 3; parameter k 0.5; reaction J: A -> | k*A*c"
CLOCK = "parameter x 0 varies; rate x = 1; parameter a 1 varies; parameter b 2 varies"

MODELS = {
    "concentrations, amounts and conversion factors": (
        """compartment c 2; compartment d 5; parameter f 3; parameter g 7; factor f
        species A c 8 amount; species B d 1 substance; species C d 0 factor=g
        species D c 4 boundary; species E c 6 amount constant
        reaction J: 2 A + D -> B + 0.5 C + A | k*D | k=0.25; parameter k 99""",
        {"A": 4 - 1.5 * T, "B": 5 + 3 * T, "C": 0.7 * T, "D": 4, "E": 3},
    ),
    "a growing compartment dilutes all but ruled species": (
        """compartment c 2 varies; rate c = 2; species A c 3; species B c 4 boundary
        species C c 1 constant; species D c 1; rate D = 1; species E c ?; rule E = rateOf(A)
        reaction J: -> A | 4""",
        {"A": (3 + 2 * T) / (1 + T), "B": 4 / (1 + T), "C": 1 / (1 + T), "D": 1 + T}
        | {"E": -1 / (1 + T) ** 2},
    ),
    "initial assignments see rules, reactions and states at t = 0": (
        """compartment c 1 varies; rule c = 2 + time; species A c ?; initial A = 3
        parameter p; initial p = J + c + A; parameter q 0 varies; rate q = p; initial q = p
        reaction J: A -> | k*A*c | k=1""",
        {"A": 6 * exp(-T) / (2 + T), "q": 11 + 11 * T},
    ),
    "stoichiometries that vary": (
        """compartment c point; species A c 0 amount; species B c 0 amount
        reaction J: -> m:1 A + n:1 B | 1; rule m = 2*time; initial n = 4""",
        {"A": T**2, "B": 4 * T},
    ),
    "events use the values from before": (
        f"{CLOCK}; event x > 1 | a = b; event x > 1 | b = a; rate y = a - b; parameter y 0 varies",
        {"x": T, "y": abs(T - 1) - 1},
    ),
    "a trigger that holds at the start fires only if it was false before": (
        "parameter x 0 varies; rate x = 1; event x >= 0 | x = x + 10 | at start | delay 0"
        "; event time >= 0 | x = x + 100; event time == 1 || time == 2 | x = x + 1000",
        {"x": T + 10 + 1000 * np.floor(T)},
    ),
    "an initial assignment does not follow an event": (
        "parameter k 1 varies; parameter k0; initial k0 = k; parameter k1; initial k1 = 2*k0"
        "; parameter x 0 varies; rate x = k + k1; event time > 1 | k = 5*k0",
        {"x": 3 * T + 4 * np.maximum(T - 1, 0)},
    ),
    "a jump in size keeps amounts": (
        """compartment c 1 varies; species A c 4; species B c 4; rate B = 0; species C c 4
        species D c 4 substance; event time > 1 | c = 2; event time > 2 | C = 7""",
        {"A": where(T > 1, 2, 4), "B": where(T > 1, 2, 4), "C": [4, 4, 2, 7], "D": 4},
    ),
    "an event that is not persistent is called off": (
        f"{CLOCK}; event time > 1 && a < 2 | a = 3, b = 7"
        "; event time > 1 && a < 2 | x = 100 | fleeting; event time > a/3 + 1 | x = b | fleeting",
        {"x": [0, 0.5, 1.5, 7.5]},
    ),
    "one event sets off another": (
        f"{CLOCK}; event time > 1 | a = 5; event a > 4 | x = x + 10*a",
        {"x": T + where(T > 1, 50, 0)},
    ),
}


@pytest.mark.parametrize("case", MODELS)
def test_closed_forms(case, saved):
    description, expected = MODELS[case]
    found = uq.simulate(saved(sbml(description)), T, show=list(expected))
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(("level", "version"), [(1, 2), (2, 1), (2, 4), (2, 5), (3, 1)])
def test_every_level_gives_the_same_model(level, version, saved):
    document = libsbml.readSBMLFromString(sbml(DECAY, 2, 4))
    assert document.setLevelAndVersion(level, version, False)
    found = uq.simulate(saved(libsbml.writeSBMLToString(document)), T)
    np.testing.assert_allclose(found["A"], 3 * exp(-T / 2), rtol=1e-6)


@pytest.mark.parametrize("dimensions", [0, 1, 2.5])
def test_in_level_3_the_dimensions_of_a_compartment_change_no_number(dimensions, saved):
    document = libsbml.readSBMLFromString(
        sbml("""compartment c 2; species A c 10 amount; species B c 3 substance
        reaction J: A -> | 0.5*A""")
    )
    document.getModel().getCompartment(0).setSpatialDimensions(float(dimensions))
    found = uq.simulate(saved(libsbml.writeSBMLToString(document)), T)
    np.testing.assert_allclose(found["A"], 5 * exp(-T / 4), rtol=1e-6)
    np.testing.assert_allclose(found["B"], 6)


def test_infinite_results_keep_their_sign(saved):
    text = sbml("""parameter p INF; parameter q; initial q = -INF; parameter r NaN
    parameter s ? varies; rule s = ln(time)""")
    found = uq.simulate(saved(text), [0, 1])
    expected = [[np.inf, -np.inf, np.nan, -np.inf], [np.inf, -np.inf, np.nan, 0]]
    np.testing.assert_array_equal(found, expected)


def test_stoichiometry_as_a_formula_in_level_2(saved):
    document = libsbml.readSBMLFromString(sbml(DECAY, 2, 4))
    reference = document.getModel().getReaction(0).getReactant(0)
    reference.createStoichiometryMath().setMath(libsbml.parseL3Formula("4*k"))
    found = uq.simulate(saved(libsbml.writeSBMLToString(document)), T)
    np.testing.assert_allclose(found["A"], 3 * exp(-T), rtol=1e-6)


def test_species_that_are_no_states_are_shown_too(saved):
    text = sbml(f"{DECAY}; species B c 1 constant; species C c ?; rule C = 2*A")
    assert uq.load_model(saved(text)).show == ("A", "B", "C")
    assert uq.load_model(saved(sbml("parameter k 1 varies; rule k = time"))).show == ("k",)


def test_ids_that_the_language_uses(saved):
    names = ["t", "t_", "if", "for", "pi", "min", "sum", "ngm_R0", "time_unit", "x" * 150, "R0"]
    lines = [f"parameter p{i}p {i + 1}" for i in range(len(names))]
    total = " + ".join(f"p{i}p" for i in range(len(names)))
    more = f"parameter exp 3 varies; rate exp = 0; parameter y; initial y = exp + pi + {total}"
    text = sbml(";".join([*lines, more]))
    for i, name in enumerate(names):
        text = text.replace(f"p{i}p", name)
    model = uq.load_model(saved(text))
    assert model.parameters["y"] == pytest.approx(3 + np.pi + 66)
    assert (model.parameters["t_"], model.parameters["pi"], uq.r0(model)) == (2, 5, 11)
    assert "R0" not in uq.load_model(saved(sbml(DECAY.replace("J", "R0")))).symbols


def test_the_imported_file_is_the_same_model_and_its_parameters_vary(saved, tmp_path):
    path = saved(sbml(DECAY + " | k=0.25"))
    (tmp_path / "m.toml").write_text(as_model_file(path), encoding="utf-8")
    assert uq.load_model(tmp_path / "m.toml").rates == uq.load_model(path).rates
    found = uq.simulate(path, T, {"J_k": 2, "A(0)": 1})
    np.testing.assert_allclose(found["A"], exp(-2 * T), rtol=1e-6)
