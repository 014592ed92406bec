"""In a parameter table, what changes a number's meaning is honoured or refused."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.formats.tables.support import SIR, advised, ranges, study_of, write
from tests.support import complaint, said

pytestmark = pytest.mark.usefixtures("folder")
DECADES = {"beta": "loguniform(0.01, 1)"}
KINDS = ["normal", "lognormal", "gamma", "beta", "uniform", "loguniform", "triangular", "pert"]
DAILY = SIR | {"time_unit": "days"}


@pytest.mark.parametrize(
    "text",
    [
        "name,min,max,scale // beta,0.01,1,log",
        "name,min,max,use_log // beta,0.01,1,Y",
        "name,min,max,Sampling // beta,0.01,1,log-uniform",
        "name,min,max,dist,Log scale? // beta,0.01,1,uniform,1",
        "parameterId,parameterScale,lowerBound,upperBound // beta,log10,0.01,1",
        "name,Range (log-uniform) // beta,0.01-1",
        "name,min (log10),max (log10) // beta,-2,0",
        "name,log10(min),log10(max) // beta,-2,0",
        "name,log₁₀ range // beta,-2 to 0",
        "name,ln_lower,ln_upper // beta,-4.60517019,0",
        "name,value,log10 range, // ,,min,max // beta,0.3,-2,0",
        "# name,log10_min,log10_max // beta,-2,0",
    ],
)
def test_logarithms_are_honoured(text):
    assert ranges(study_of(write(text))) == DECADES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,min,max,transform // beta,0.1,0.9,logit", "logit"),
        ("name,log10_min,max // beta,-2,1", "only one end"),
        ("name,log10_min,log10_max,dist // beta,-2,1,pert", "logarithmic scale"),
        ("name,value,range,log // beta,1,±20%,TRUE", "logarithmic scale"),
        ("name,min,max // β (log10),-2,0", "scaled"),
        ("name,min,max // β (×10⁻³),2,5", "scaled"),
        ("name,min,max // log10 (beta),-2,0", "scaled"),
        ("name,about,min,max // beta,Log of the contact rate,-2,0", "scaled"),
        ("name,value (per 1 000) // beta,2", "scaled"),
        ("name,value,lower 90,upper 90,dist // beta,2,1,3,normal", "neither"),
        ("name,value // beta,0.3¹²", "footnote"),
    ],
)
def test_other_meanings_are_refused(text, cause):
    assert cause in complaint(study_of, write(text))


@pytest.mark.parametrize(
    ("text", "outcomes"),
    [
        (
            "name,log_min,log_max // beta,1,2",
            [
                "uniform(1, 2)",
                "loguniform(10, 100)",
                "loguniform(2.71828, 7.38906)",
                "loguniform(1, 2)",
            ],
        ),
        (
            "name,log mean,log sd,dist // beta,0,1,lognormal",
            [None, "lognormal(mean=1.64872, sd=2.1612)"],
        ),
        ("name,low factor,high factor // beta,1,2", ["uniform(1, 2)"]),
        ("name,min (%),max (%) // beta,10,20", ["uniform(10, 20)", "uniform(0.1, 0.2)"]),
        ("name,min,max,unit // beta,10,20,per 1000", ["uniform(10, 20)"]),
        ("name,min,lower,max // beta,1,2,3", ["uniform(1, 3)"]),
        ("name,min,min,max // beta,1,2,3", ["uniform(1, 3)"]),
        ("name,95% CI // beta,1-2", ["uniform(1, 2)"]),
        ("name,90% CI // beta,1-2", ["uniform(1, 2)"]),
        ("name,min,max,log // beta,1,2,maybe // gamma,1,2,log", ["uniform(1, 2)"]),
        ("model,name,min,max // SIR,beta,1,2 // SIRS,beta,3,4", ["uniform(1, 2)"]),
    ],
)
def test_the_advice_of_a_refusal_works(text, outcomes):
    options = advised(complaint(study_of, write(text)))[: len(outcomes)]
    for keys, outcome in zip(options, outcomes, strict=True):
        if outcome:
            assert ranges(study_of(**keys))["beta"] == outcome


def test_the_advice_keeps_the_keys_that_are_there():
    write("town,name,lower,upper,dist,Guess // A,beta,1,2,gamma,1.5 // B,beta,3,4,gamma,3.5")
    (keys,) = advised(complaint(study_of, {"file": "t.csv", "where": {"town": "b"}}))
    (keys,) = advised(said(study_of(**keys).notes, "baselines stay"))
    study = study_of(**keys)
    assert (study.model.baseline["beta"], ranges(study)) == (3.5, {"beta": "gamma(ci95=[3, 4])"})


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            "Größe,Mitte,Unten,Oben // beta,2,1,3",
            {"name": "größe", "baseline": "Mitte", "min": "Unten", "max": "Oben"},
        ),
        ("Größe,Mitte,Unten,Oben // beta,2,1,3", {"name": 1, "baseline": 2, "min": 3, "max": 4}),
        ("beta,2,1,3", {"name": 1, "baseline": 2, "min": 3, "max": 4}),
        ("name,value,Ghana,min,max // beta,9,2,1,3", {"baseline": "Ghana"}),
        ("name,value,min,max,a,sd // beta,2,1,3,7,7", {"note": ["a", "sd"]}),
        ("name,2020,2021,min,max // beta,9,2,1,3", {"baseline": "2021"}),
    ],
)
def test_columns_says_which_heading_is_which(text, columns):
    study = study_of({"file": write(text), "columns": columns})
    assert (study.model.baseline["beta"], ranges(study)) == (2, {"beta": "uniform(1, 3)"})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"columns": {"baseline": "valu"}}, "Did you mean 'value'"),
        ({"columns": {"basline": "value"}}, "no column of the kind 'basline'"),
        ({"columns": {"min": "value", "max": "value"}}, "named twice"),
        ({"columns": {"min": 7}}, "out of range"),
        ({"columns": "value"}, "must be a table"),
        ({"where": {"year": 2022}}, "The rows have 2020"),
        ({"where": {"year": []}}, "empty"),
        ({"where": {"town": "A"}}, "no column 'town'"),
        ({"limits": "ci90"}, '"ci95"'),
        ({"sheet": "A"}, "unknown key 'sheet'"),
    ],
)
def test_faulty_keys_are_refused(keys, cause):
    table = {"file": write("name,value,year // beta,2,2020"), **keys}
    assert cause in complaint(study_of, table)


def test_limits_win_over_a_standard_error():
    write("name,value,se,lower,upper,dist // beta,2,0.5,1,3,gamma")
    (keys,) = advised(said(study_of("t.csv").notes, "truncate"))
    study = study_of(**keys)
    assert ranges(study) == {"beta": "gamma(ci95=[1, 3])"}
    assert said(study.notes, "passing over its sd")


def test_where_takes_numbers_truth_and_lists():
    write(
        "name,min,max,year,psa // beta,1,2,2020.0,TRUE // gamma,1,2,2021,TRUE // I(0),0,1,2020,no"
    )
    study = study_of({"file": "t.csv", "where": {"year": [2020, 2021], "psa": True}})
    assert list(study.varied) == ["beta", "gamma"]
    assert said(study.notes, "keeps 2 of 3 rows")


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(KINDS),
    st.floats(0.3, 0.4),
    st.floats(0.5, 0.6),
)
def test_limits_are_the_tails_of_every_distribution(kind, low, high):
    write(f"name,value,lower,upper,dist // beta,0.45,{low},{high},{kind}")
    own = study_of({"file": "t.csv", "limits": "ci95"}).varied["beta"]
    assert [own.quantile(0.025), own.quantile(0.975)] == pytest.approx([low, high])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("name,value,Source // beta,2,Smith", "the column 'Source' is passed over"),
        ("name,Value (Ghana) // beta,2", "passing over 'ghana'"),
        ("Table 3 // name,value // beta,2 // Total,2", "line 1 ('Table 3'), line 4 ('Total | 2')"),
        ("name,value // beta,2 // #gamma,3", "line 3"),
        ("name,value // beta,2 // gamma,", "line 3"),
        ("name,value,min,max,vary // beta,2,1,3,no", "its range is passed over"),
        ("name,value,se,lower,upper,dist // beta,2,0.5,1,3,gamma", "truncate"),
        ("name,value,se,95% CI,dist // beta,2,0.5,1-3,gamma", "interval is passed over"),
        ("name,value // P-report,0.2", "matched with p_report"),
        ("Table 1 // ,β,1/γ // baseline,0.3,10 // range,0.2-0.4,5-20", "on its side"),
    ],
)
def test_what_is_not_used_is_named(text, note):
    assert said(study_of(write(text)).notes, note)


@pytest.mark.parametrize(
    "text",
    [
        "All rates per 1000 // name,value // beta,2",
        "# on the log10 scale // name,value // beta,2",
        "name,min,max,notes // beta,0.1,2,sampled on a log scale",
    ],
)
def test_unused_words_that_speak_of_a_scale_are_warned_of(text):
    assert said(study_of(write(text)).warnings, "t.csv", "passed over")


@pytest.mark.parametrize(
    ("text", "spread"),
    [
        ("name,value,range // gamma,1.4 per week,0.7-2.1", "uniform(0.1, 0.3)"),
        ("name,value,range,unit // gamma,1.4,0.7-2.1,1/wk", "uniform(0.1, 0.3)"),
        ("name,value,range // γ (week⁻¹),1.4,±50%", "uniform(0.1, 0.3)"),
        ("name,value,range // 1/gamma,120 hours,96-240", "1/uniform(4, 10)"),
        ("name,about,value,range // 1/gamma,Duration (weeks),5/7,1/7-2", "1/uniform(1, 14)"),
        (
            "name,about,value,range // gamma,Recovery at 5 years,0.2/day,0.1-0.3",
            "uniform(0.1, 0.3)",
        ),
    ],
)
def test_a_row_is_brought_to_the_models_unit_of_time(text, spread):
    study = study_of(write(text), DAILY)
    assert study.model.baseline["gamma"] == pytest.approx(0.2)
    assert ranges(study) == {"gamma": spread}


@pytest.mark.parametrize(
    "text",
    [
        "name,value // gamma,2 per year",
        "name,value // 1/gamma,0.5 years",
        "name,value (per week) // gamma,2",
        "name,about,value // gamma,Annual recovery rate,2",
        "name,about,value,unit // gamma,Probability of recovery,2,per week",
    ],
)
def test_a_unit_that_does_not_convert_is_refused_until_the_model_declares_it(text):
    unit = complaint(study_of, write(text), DAILY).split('"')[-2]
    declared = DAILY | {"parameters": SIR["parameters"] | {"gamma": {"value": 1, "unit": unit}}}
    assert study_of("t.csv", declared).model.baseline["gamma"] == 2


def test_a_row_may_speak_of_a_logarithm_that_the_model_takes():
    logged = {"beta": {"value": 1, "unit": "log10 copies/mL"}}
    model = SIR | {"parameters": SIR["parameters"] | logged}
    study = study_of(write("name,value,unit // beta,4,log10 copies/mL"), model)
    assert study.model.baseline["beta"] == 4


@pytest.mark.parametrize(("other", "gamma"), [("R0", 0.2), ("days_per_week", 1.4)])
def test_a_parameter_is_a_ratio_of_units_only_if_its_name_says_so(other, gamma):
    model = DAILY | {"equations": f"dS/dt = 0\ndI/dt = -gamma*I/{other}"}
    model |= {"parameters": {"gamma": 1, other: 7}}
    assert study_of(write("name,value // gamma,1.4/week"), model).model.baseline["gamma"] == gamma


def test_a_unit_that_the_equations_convert_is_left_alone():
    model = DAILY | {"equations": "dS/dt = -beta*S/7\ndI/dt = -I/(365.25*gamma)"}
    study = study_of(write("name,value // beta,2 per week // gamma,70 years"), model)
    assert (study.model.baseline["beta"], study.model.baseline["gamma"]) == (2, 70)
    assert said(study.warnings, "gamma stays in years", "the 365.25 in", 'unit = "year"')
    assert said(study_of("t.csv").warnings, "weeks, years are not converted")


def with_term(term, **parameters):
    """A model in days whose second equation has one more term, with a parameter w."""
    equations = f"dS/dt = -beta*S*I\ndI/dt = beta*S*I - gamma*I + {term}"
    return DAILY | {"equations": equations, "parameters": SIR["parameters"] | {"w": 1} | parameters}


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("I/w", "Parameter,value // Waning rate (w),2"),
        ("I/w", "name,about,value // w,Dose efficacy (second),2"),
        ("I/w", "name,about,value // w,Coverage (week 1),2"),
        ("I/w", "name,Value (year 2020) // w,2"),
        ("I*w", "name,value,unit // w,2,hours per day"),
        ("exp(w)", "name,about,value // w,Log of the inflow,2"),
        ("w", "Factor,value,Factor range // w,2,1-3"),
        ("w", "name,Least-square estimate,Range of relative risk // w,2,1-3"),
        ("w", "name,value,Range (triangular),dist // w,2,1-3,triangular"),
    ],
)
def test_words_that_change_no_meaning_leave_a_row_as_it_is(term, text):
    study = study_of(write(text), with_term(term))
    assert study.model.baseline["w"] == 2
    assert not [line for line in study.warnings if "t.csv" in line]


@pytest.mark.parametrize(
    ("term", "unit", "expected"),
    [
        ("I/w", "weeks per case", 14),
        ("I*(t > w)", "weeks", 14),
        ("w*I", "contacts a week", 2 / 7),
        ("(1/7 + w)*I", "per week", 2 / 7),
    ],
)
def test_a_duration_or_a_rate_of_the_model_is_converted(term, unit, expected):
    study = study_of(write(f"name,value,unit // w,2,{unit}"), with_term(term))
    assert study.model.baseline["w"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("term", "unit", "expected", "coefficient"),
    [
        ("(w + gamma)*I/365", "per year", 2, "365"),
        ("w*I*step", "per year", 2, "factor step"),
        ("I/(7*(w + 1))", "weeks", 2, "7"),
        ("I*(t/7 > w)", "weeks", 2, "7"),
        ("I*(t > 7*w)", "weeks", 2, "7"),
        ("I/w/7", "weeks", 2, "7"),
        ("0.1429*I/w", "weeks", 2, "0.1429"),
        ("I/(30*w)", "months", 2, "30"),
        ("0.145*I/w", "weeks", 14, "0.145"),
        ("7*I/w", "weeks", 14, "7"),
        ("I*(7*t > w)", "weeks", 14, "7"),
        ("(t > w)*I/7", "weeks", 14, "7"),
        ("7*I*w", "per week", 2 / 7, "7"),
        ("I/(3.5*w)", "weeks", 14, "3.5"),
    ],
)
def test_a_coefficient_converts_only_by_the_right_ratio_in_the_right_direction(
    term, unit, expected, coefficient
):
    table = write(f"name,value,unit // w,2,{unit}")
    study = study_of(table, with_term(term, step=1 / 365))
    assert study.model.baseline["w"] == pytest.approx(expected)
    as_the_row = said(study.warnings, f"the {coefficient} in the equations").split('"')[1]
    settled = study_of(table, with_term(term, step=1 / 365, w={"value": 1, "unit": as_the_row}))
    assert settled.model.baseline["w"] == 2
    assert not [line for line in settled.warnings if "t.csv" in line]


@pytest.mark.parametrize(("term", "expected"), [("a*I/7", 2), ("b*I/7", 2), ("7*b*I", 14)])
def test_a_conversion_is_found_behind_derived_inputs(term, expected):
    study = study_of(write("name,value // w,2 weeks"), with_term(term, a="b", b="1/w"))
    assert study.model.baseline["w"] == expected
    assert said(study.warnings, "the 7 in the equations")


@pytest.mark.parametrize(("term", "expected"), [("w*I/7", 0.5), ("7*I*w", 1 / 14)])
def test_the_direction_of_a_conversion_turns_with_an_inverted_row(term, expected):
    study = study_of(write("name,value // 1/w,2 weeks"), with_term(term))
    assert study.model.baseline["w"] == pytest.approx(expected)


def test_hours_that_are_no_length_of_model_time_stay_until_the_model_gives_a_unit():
    study = study_of(write("name,value // w,6 hours"), with_term("w*I"))
    assert study.model.baseline["w"] == 6
    assert said(study.warnings, "w stays in hours")
    declared = with_term("w*I", w={"value": 1, "unit": "day"})
    assert study_of("t.csv", declared).model.baseline["w"] == 0.25


@pytest.mark.parametrize("unit", ["per 2 weeks", "per two weeks", "biweekly", "week^-2"])
def test_a_unit_with_a_number_in_it_is_not_converted_as_a_plain_one(unit):
    assert "in weeks" in complaint(study_of, write(f"name,value,unit // gamma,2,{unit}"), DAILY)


def test_a_quantity_with_a_logarithmic_unit_is_read_as_it_stands_with_a_warning():
    study = study_of(write("name,value,unit // beta,4,log10 copies/mL"))
    assert study.model.baseline["beta"] == 4
    assert said(study.warnings, "log10 copies/mL")


def test_superscripts_says_whether_raised_digits_are_powers():
    study = study_of(write("name,value // beta,2³"))
    assert study.model.baseline["beta"] == 8
    (keys,) = advised(said(study.warnings, "read as a power"))
    assert study_of(**keys).model.baseline["beta"] == 2
    write("name,value // beta,0.5²")
    for choice, expected in (("powers", 0.25), ("footnotes", 0.5)):
        study = study_of({"file": "t.csv", "superscripts": choice})
        assert study.model.baseline["beta"] == expected
