import copy
import json
import pickle
import pydoc
import typing

import pytest

import uq
from tests.support import SIR, complaint, run
from uq.analyses.registry import ANALYSES
from uq.kernel.system import SOLVERS
from uq.model.reader import KEYS
from uq.study.reader import study_keys

MODEL = {
    "equations": SIR.replace(";", "\n"),
    "infected": ["I"],
    "parameters": {"beta": 0.3, "gamma": 0.1},
    "initial": {"S": 990, "I": 10, "R": 0},
}
PUBLIC = {"name", "source", "time_unit", "states", "infected", "parameters", "text"}


def test_a_dict_serves_wherever_a_model_does():
    assert uq.r0(MODEL) == uq.r0(uq.load_model(uq.load_model(MODEL))) == pytest.approx(3)
    assert uq.elasticities(MODEL)["gamma"] == pytest.approx(-1)
    assert uq.evaluate(MODEL, {"beta": [0.2]}, {"R0": "R0"})["R0"][0] == pytest.approx(2)
    assert uq.simulate(MODEL, [0]).iloc[0].tolist() == [990, 10, 0]
    assert run({"model": MODEL, "published": {"R0": "3.0"}}).published["agrees"].all()


def test_a_fault_in_a_dict_is_named_by_its_keys():
    message = complaint(uq.load_model, MODEL | {"parameters": {"beta": None, "gamma": 1}})
    assert "model['parameters']['beta']" in message
    assert "this is a study" in complaint(uq.load_model, {"model": "hpv_vaccination"})


def test_a_model_shows_only_its_public_names():
    model = uq.load_model(MODEL)
    for shown in (model, uq.Model):
        assert {name for name in dir(shown) if not name.startswith("_")} == PUBLIC
    assert "upstream_inputs" not in pydoc.render_doc(uq.Model)


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p.__setitem__("beta", 1),
        lambda p: p.update(beta=1),
        lambda p: p.pop("beta"),
        lambda p: p.__ior__({"beta": 1}),
    ],
)
def test_writing_to_the_parameters_raises_and_a_copy_is_a_plain_dict(change):
    parameters = uq.load_model(MODEL).parameters
    with pytest.raises(TypeError, match="overrides"):
        change(parameters)
    assert json.loads(json.dumps(parameters)) == parameters == MODEL["parameters"]
    for copied in (
        parameters.copy(),
        parameters | {},
        copy.deepcopy(parameters),
        pickle.loads(pickle.dumps(parameters)),
    ):
        change(copied)
        assert copied != parameters


def test_the_typed_dicts_have_the_keys_that_are_read():
    assert set(uq.ModelDict.__annotations__) == set(KEYS)
    assert set(uq.StudyDict.__annotations__) == set(study_keys(ANALYSES))
    assert set(typing.get_args(uq.StudyDict.__annotations__["solver"])) == set(SOLVERS)
