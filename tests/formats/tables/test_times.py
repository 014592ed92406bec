import datetime
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from tests.formats.tables.support import advised, with_series, write
from tests.support import checked_study, complaint, run, said, value
from uq.formats.language.document import given as as_field
from uq.formats.tables.times import Calendar, read_date
from uq.model.series import check_span
from uq.output.figures.time_axis import mark_time
from uq.output.manifest import ModelRecord

pytestmark = pytest.mark.usefixtures("folder")
DAILY = {"time_unit": "day"}
DATED = DAILY | {"start_date": datetime.date(2021, 5, 2)}
dates = st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1))


def points(model):
    own = model.series["x"]
    return [(time, value(model, f"at(x, {time})")) for time in (own.start, own.end)]


@pytest.mark.parametrize(
    "text",
    [
        "date,x // 2021-05-02,1 // 2021-05-16,2",
        "date,x // 2021-05-16,2 // 2021-05-02,1",
        "time,x // 20210502,1 // 20210516,2",
        "x,Datum // 1,02.05.2021 // 2,16.05.2021",
        "when,cases // 5/2/2021,1 // 5/16/2021,2",
        "date,week,x // 2 May 2021,17,1 // 16-May-21,19,2",
        "2021-05-02T00:00:00Z,1 // 2021/05/16 00:00,2",
        "region,Week ending,n // A,2021-05-02,1 // A,2021-05-16,2",
        "Time (weeks),x // 0,1 // 2,2",
        "t_wk,x // 0,1 // 2,2",
        "time,x // weeks,mm // 0,1 // 2,2",
        "cases,weeks since outbreak // 1,0 // 2,2",
        "time [h],x // 0,1 // 336,2",
        "Time (min),x // 0,1 // 20160,2",
        "year,day,x // 2021,0,1 // 2021,14,2",
        "period,day // 0,1 // 14,2",
        "elapsed,days // 0,1 // 14,2",
        "time of second dose,x // 0,1 // 14,2",
        "Time since week 10 (days),x // 0,1 // 14,2",
    ],
)
def test_times_come_in_the_models_unit(text):
    write(text)
    assert points(with_series(DATED)) == [(0, 1), (14, 2)]


@pytest.mark.parametrize(
    ("unit", "text", "end"),
    [
        ("weeks", "day,x // 0,1 // 21,2", 3),
        ("week", "date,x // 2021-05-02,1 // 2021-05-23,2", 3),
        ("year", "month,x // 0,1 // 18,2", 1.5),
        ("year", "date,x // 2021-05-02,1 // 2024-05-02,2", 3),
        ("month", "date,x // 2021-05-02,1 // 2022-03-02,2", 10),
        ("day", "week,x // 2021-W17,1 // 2021-W19,2", 8),
        ("day", "year,x // 2021,1 // 2022,2", 244),
    ],
)
def test_other_units(unit, text, end):
    write(text)
    assert with_series(DATED | {"time_unit": unit}).series["x"].end == end


@pytest.mark.parametrize(
    ("text", "outcomes"),
    [
        ("date,x // 02/05/2021,1 // 03/06/2021,2", [(32, 2), (-57, 2)]),
        ("month,x // 0,1 // 3,2", [(3, 2)]),
        ("epiweek,x // 0,1 // 3,2", [(21, 2)]),
        ("days since 2020-01-01,x // 0,1 // 3,2", [(3, 2)]),
        ("date,x // 44318,1 // 44320,2", [(44320, 2)]),
        ("day,week,x // 0,0,1 // 7,5,2", [(7, 2)]),
        ("t,a,b // 0,1,1 // 7,2,3", [(7, 2)]),
        ("half-day,x // 0,1 // 3,2", [(3, 2)]),
        ("day,week // 4,0 // 13,7", [(13, 7)]),
        ("time (10 days),x // 0,1 // 3,2", [(3, 2)]),
        ("year,week,x // 2021,1,1 // 2021,3,2", [(21, 2)]),
        ("date,time,x // 2021-05-02,0,1 // 2021-05-03,12,2", [(1, 2)]),
        ("given,day // 0,0 // 30,20", [(30, 20)]),
        (",period,day // 1,0,3 // 2,7,9", [(9, 7), (7, 9)]),
        ("0,1,1 // 7,2,3", [(7, 2)]),
        (",x,b // 0,1,1 // 1,2,3", [(1, 2)]),
        ("t,log10_load // 0,1 // 7,2", [(7, 100), (7, 2)]),
        ("town,t,x // A,0,1 // A,7,2 // B,0,3 // B,7,4", [(7, 2)]),
    ],
)
def test_the_advice_of_a_refusal_works(text, outcomes):
    write(text)
    options = advised(complaint(with_series, DATED))
    assert [points(with_series(DATED, **keys))[1] for keys in options] == outcomes


@pytest.mark.parametrize("heading", ["coverage (%)", "cases per 100000", "doses per week"])
def test_a_scale_in_the_heading_of_values_is_warned_of_until_the_column_is_named(heading):
    write(f"t,{heading} // 0,1 // 7,2")
    (keys,) = advised(said(with_series(DAILY).file_warnings, heading))
    assert with_series(DAILY, **keys).file_warnings == ()


def test_keys_stand_beside_the_file_or_in_its_place():
    write("town,a,b // A,5,5 // B,1,0 // B,2,2")
    keys = {"columns": {"week": "b", "value": "a"}, "where": {"town": "B"}}
    for model in (with_series(DAILY, **keys), with_series(DAILY, file={"file": "t.csv", **keys})):
        assert points(model) == [(0, 1), (14, 2)]
        assert model.written["series"]["x"] == {"outside": "hold", "time": [0, 14], "value": [1, 2]}


@pytest.mark.parametrize(
    ("top", "text", "cause"),
    [
        (DAILY, "t,x // 20210502,1 // 20210509,2", "start_date = 2021-05-02"),
        ({"start_date": "2021-05-02"}, "t,x // 2021-05-02,1", 'time_unit = "day"'),
        (DATED, "t,x // 2021-05-02,1 // 2021-02-30,2", "t.csv:3: cannot read '2021-02-30'"),
        (DATED, "t,x // 2021-05-02,1 // 7,2", "t.csv:3: cannot read '7'"),
        (DAILY | {"start_date": "2/5/2021"}, "t,x // 0,1", "must be a date"),
        (DAILY | {"start_date": 2021}, "t,x // 0,1", "must be a date"),
        (DAILY | {"parameters": {"start_date": DATED["start_date"]}}, "t,x // 0,1", "Move it"),
    ],
)
def test_refusals(top, text, cause):
    write(text)
    assert cause in complaint(with_series, top)


@pytest.mark.parametrize(
    "text",
    ["t,x // 2010,1 // 2012,2", "t,x // 44318,1 // 44320,2", "t,x // 2020-01-01,1 // 2020-02-01,2"],
)
def test_a_run_that_never_meets_dates_is_refused(text):
    write(text)
    assert "never meets" in complaint(check_span, with_series(DATED), 0, 100)


@pytest.mark.parametrize(("top", "start"), [({}, 100), (DAILY, 1825), (DAILY, 10950)])
def test_a_study_that_ends_before_a_series_begins_is_warned(top, start):
    write(f"t,x // {start},1 // {start + 20},2")
    study = {"model": with_series(top), "t_end": 50, "outputs": {"y": "final(y)"}}
    assert said(checked_study(as_field(study, "study"), to_run=False).warnings, "never meet")


def test_a_study_moves_the_start_of_a_model_in_any_form():
    inline = {"time": [datetime.date(2021, 5, 2), "2021-05-16"], "value": [1, 2]}
    written = {"equations": "y = x", "series": {"x": inline}} | DATED
    write("date,x // 2021-05-02,1 // 2021-05-16,2")
    loaded = with_series(DATED)
    for model in (written, loaded, json.loads(json.dumps(loaded.written))):
        study = checked_study(
            as_field({"model": model, "start_date": "2021-05-09"}, "s"), to_run=False
        )
        assert (study.model.series["x"].start, study.model.series["x"].end) == (-7, 7)
        assert study.written["model"]["start_date"] == "2021-05-09"


@given(
    dates, st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%d/%m/%y"])
)
def test_a_date_comes_back_from_each_form(date, form):
    assert read_date(date.strftime(form)).date() == date


@given(dates, dates, st.sampled_from([("day", 1), ("week", 7), ("month", 30.44), ("year", 365.25)]))
def test_time_rises_with_the_date(start, date, unit):
    calendar, moment = Calendar(unit[0], start), datetime.datetime.combine(date, datetime.time())
    assert calendar.time_of(moment) < calendar.time_of(moment + datetime.timedelta(1))
    assert calendar.time_of(moment) * unit[1] == pytest.approx((date - start).days, abs=6)


@pytest.mark.parametrize(
    ("unit", "end", "time", "label"),
    [("day", 120, 30, "Jun\n2021"), ("week", 2, 1, "9 May"), ("year", 3, 244 / 365, "2022")],
)
def test_a_date_stands_at_its_time_on_an_axis(unit, end, time, label):
    ax = Figure((7, 3)).subplots()
    ax.set_xlim(0, end)
    model = ModelRecord(name="m", states=[], inputs={}, time_unit=unit, start_date="2021-05-02")
    assert mark_time(ax, model) == "Date"
    ticks = {tick.get_text(): tick.get_position()[0] for tick in ax.get_xticklabels()}
    assert next(at for text, at in ticks.items() if label in text) == pytest.approx(time)
    assert ax.get_xlim() == (0, end)


def test_the_figures_of_a_dated_study_have_dates(folder):
    write("date,x // 2021-05-02,1 // 2021-09-01,2")
    study = {"model": with_series(DATED), "t_end": 120, "trajectories": {"y": {}}}
    run(study | {"figures": {"format": "svg"}}, "out")
    drawn = (folder / "out/figures/trajectories_y.svg").read_text(encoding="utf-8")
    assert "Jul" in drawn
    assert "Time (day)" not in drawn


@pytest.mark.parametrize(
    ("heading", "word"), [("time_ms", "ms"), ("t (generations)", "generations")]
)
def test_an_unknown_word_in_the_heading_of_the_times_gets_a_warning(heading, word):
    write(f"{heading},x // 0,1 // 2,2")
    warning = said(with_series(DAILY).file_warnings, f"passing over '{word}'")
    assert not with_series(DAILY, **advised(warning)[0]).file_warnings
    assert not with_series({"time_unit": word}).file_warnings
