import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import CASES, from_text, value
from uq.analyses.threshold.tables import CRITICAL_VALUES, ELASTICITIES
from uq.analyses.threshold.tabulate import analyse_threshold
from uq.model.r0.next_generation import next_generation

AGEING = """
infected = ["E", "I"]
equations = '''
N[sex, age] = S[sex, age] + E[sex, age] + I[sex, age]
lambda[sex, age] = beta[sex]*sum(C[age, b]*I[s, b] for s in sex for b in age if s != sex)
dS[sex, age]/dt = (mu*sum(N[sex, :]) if age == 1 else 0) + gamma*I[sex, age]
    + a[age - 1]*S[sex, age - 1] - (lambda[sex, age] + a[age] + mu)*S[sex, age]
dE[sex, age]/dt = lambda[sex, age]*S[sex, age] + a[age - 1]*E[sex, age - 1]
    - (sigma + a[age] + mu)*E[sex, age]
dI[sex, age]/dt = sigma*E[sex, age] + a[age - 1]*I[sex, age - 1] - (gamma + a[age] + mu)*I[sex, age]
'''
[axes]
sex = ["f", "m"]
age = 8
[parameters]
beta = { axes = ["sex"], value = [0.004, 0.01] }
a = { axes = ["age"], value = "0.2 if age < 8 else 0" }
C = { axes = ["age", "b in age"], value = "exp(-abs(age - b))/b" }
mu = 0.02
sigma = 3
gamma = 1
[initial]
S = [100, 150]
E = 0
I = 5
"""


def by_hand(mu, gamma):
    ages, rate = np.arange(1, 9), np.array([0.2] * 7 + [0])
    moves = np.diag(rate + mu) - np.diag(rate[:-1], -1)
    shares = np.linalg.solve(moves, mu * (ages == 1))
    stays = 3 * np.linalg.inv((moves + 3 * np.eye(8)) @ (moves + gamma * np.eye(8)))
    contacts = np.exp(-np.abs(ages[:, None] - ages)) / ages
    root = np.abs(np.linalg.eigvals(shares[:, None] * contacts @ stays)).max()
    return root * np.sqrt(0.004 * 840 * 0.01 * 1240)


def test_r0_of_a_closed_ageing_population_is_right_in_every_draw_and_any_chunk():
    found, rng = from_text(AGEING), np.random.default_rng(0)
    draws = {"mu": rng.uniform(0.001, 0.1, 30), "gamma": rng.uniform(0.1, 9, 30)}
    method = next_generation(found)
    r0 = method(found.resolve(draws), 30).r0
    assert r0 == pytest.approx(list(map(by_hand, *draws.values())), rel=1e-11)
    for part in (slice(3, 4), slice(5, 12)):
        own = {name: column[part] for name, column in draws.items()}
        assert np.array_equal(method(found.resolve(own), len(own["mu"])).r0, r0[part])
    assert not method.infections.warnings


def test_the_hpv_example_is_endemic_until_girls_are_vaccinated():
    found = uq.load_model("hpv_age")
    assert (len(found.states), len(found.infected)) == (160, 48)
    r0 = uq.evaluate(found, pd.DataFrame({"coverage[f]": [0, 1]}), {"R0": "R0"})["R0"]
    assert r0[1] < 1 < r0[0]
    assert 0.01 < value(found, "steady(prevalence)") < 0.2


def test_a_large_model_moves_each_array_as_a_whole_and_says_what_it_left_out():
    text = AGEING.replace("age = 8", "age = 11").replace("age < 8", "age < 11")
    report = analyse_threshold(from_text(text), {})
    elasticities = report.tables[ELASTICITIES].set_index("parameter")["elasticity"]
    assert elasticities[["beta", "C"]].tolist() == pytest.approx([1, 1])
    critical = report.tables[CRITICAL_VALUES].set_index("parameter")["value"]
    assert critical["C"] == pytest.approx(1 / report.facts.R0, rel=1e-12)
    for words in ["moved as a whole", "no formula", "Equilibria need"]:
        assert any(words in warning for warning in report.facts.warnings)
    assert report.facts.checks[-1].detail == "it is conserved, at 2860"


def test_a_small_stratified_model_gets_its_formula():
    text = """infected = ["I"]
    equations = '''dS[g]/dt = mu - mu*S[g] - b[g]*S[g]*sum(I)
    dI[g]/dt = b[g]*S[g]*sum(I) - k*I[g]'''
    [axes]\ng = ["0-64", "65+"]
    [parameters]\nmu = 1\nk = 2\nb = { axes = ["g"], value = [1, 5] }\n[initial]\nS = 1\nI = 0"""
    formula = analyse_threshold(from_text(text), {}).facts.formula
    assert formula.text == "(b[0-64] + b[65+])/k"
    assert formula.disease_free == {"S[0-64]": "1", "S[65+]": "1"}


def test_r0_is_that_before_any_event_with_a_warning_if_one_repeats():
    text = (CASES / "age_sir.toml").read_text().replace("at = 20", "at = 0\nevery = 30")
    with pytest.warns(uq.UqWarning, match=r"repeating events change S\[child\]"):
        assert uq.r0(from_text(text)) == pytest.approx(1.719094154115811, rel=1e-13)


def test_migration_between_patches_belongs_to_v():
    found = from_text(
        """infected = ["I"]
        equations = '''
        dS[p]/dt = -p*S[p]*I[p] + I[p] + sum(M[q, p]*S[q] - M[p, q]*S[p] for q in p)
        dI[p]/dt = p*S[p]*I[p] - I[p] + sum(M[q, p]*I[q] - M[p, q]*I[p] for q in p)'''
        [axes]\np = 2\n[parameters]\nM = { axes = ["p", "p"], value = [[5, 1], [3, 5]] }
        [initial]\nS = [0, 3]\nI = [1, 0]"""
    )
    offspring = np.diag([1 * 3, 2 * 1]) @ np.linalg.inv([[2, -3], [-1, 4]])
    assert uq.r0(found) == pytest.approx(np.linalg.eigvals(offspring).max(), rel=1e-13)
    assert not next_generation(found).infections.warnings
