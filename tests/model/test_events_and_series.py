"""Reading [[events]] and [series], and writing them again."""

import datetime

import pytest
from timed_models import LOCKDOWNS, PULSES

import episweep
from episweep.model.language.write import to_toml

BASE = {
    "equations": {"S": "-k*S"},
    "parameters": {"k": 1},
    "initial": {"S": 1},
}
PATCHES = {"strata": {"patch": {"labels": ["north", "south"], "indices": ["p"]}}}


@pytest.fixture
def read(tmp_path):
    def read(text, key="x", more=None, **options):
        (tmp_path / "x.csv").write_text(text)
        series = {"file": str(tmp_path / "x.csv"), "between": "step", **options}
        return episweep.load_model(BASE | {"series": {key: series}} | (more or {})).to_dict()[
            "series"
        ][key]

    return read


def rows(dates):
    return "date;x\n" + "".join(f"{date};1\n" for date in dates.split("|"))


@pytest.mark.parametrize(
    "dates",
    [
        "2020-02-28|2020-02-29|2020-03-01",
        "2020/2/28|2020/2/29|2020/3/1",
        "20200228|20200229|20200301",
        "2020-02-28T00:00:00Z|2020-02-29 00:00|2020-03-01T01:00+01:00",
        "28/02/2020|29/02/2020|01/03/2020",
        "2/28/20|2/29/20|3/1/20 12:00 AM",
        "28.02.2020|29.02.2020|1.3.2020",
        "28-Feb-20|29 February 2020|1st of March 2020",
        "Feb 28, 2020|Saturday, February 29, 2020|Mar. 1 2020",
    ],
)
def test_dates_are_read_as_people_write_them(read, dates):
    assert read(rows(dates), origin=datetime.date(2020, 2, 29))["times"] == [-1, 0, 1]


def test_day_and_month_are_never_guessed(read):
    text = rows("01/02/2020|01/03/2020|01/04/2020")
    with pytest.raises(episweep.InputError, match=r"row 2.*either way round.*day_first = true"):
        read(text, origin="2020-02-01")
    assert read(text, origin="2020-02-01", day_first=True)["times"] == [0, 29, 60]
    assert read(text, origin="2020-01-02", day_first=False)["times"] == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("2020-01-01|2020-01-02|2020-01-04"), "row 4: there is a gap of 2 days"),
        (rows("2020-01|2020-02|2020-03|2020-05"), "row 5: there is a gap of 61 days"),
        (rows("2020-01-01|2020-01-02|2020-01-02"), "row 4: the time before is repeated"),
        (rows("2020-01-01|2020-01-03|2020-01-02"), "row 4: the time goes backward"),
        (rows("2020-01-01||2020-01-03"), "row 3: the cell is empty"),
        (rows("2020-01-01|2020-02-30"), "row 3: '2020-02-30' is not a date"),
        (rows("13/01/2020|01/14/2020"), "row 3.*the other way round"),
        (
            "date,x\n2020-01-01,1\n2020-01-02,\n2020-01-03,1\n",
            "row 3, column 'x': the cell is empty",
        ),
        (rows("2020-01-05|2020-01-06"), "starts at t = 4.*origin"),
        (rows("0|1"), "Remove origin"),
    ],
)
def test_a_fault_in_a_table_is_named_by_its_row(read, text, words):
    with pytest.raises(episweep.InputError, match=words):
        read(text, origin="2020-01-01")


def test_uneven_times_are_kept(read):
    assert read(rows("0|30|45|100"))["times"] == [0, 30, 45, 100]
    assert read(rows("0|1|2|3|9"), uneven=True)["times"] == [0, 1, 2, 3, 9]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,south,other,north\n0,2,9,1\n1,4,9,3\n", {}),
        ("t,b,a\n0,2,1\n1,4,3\n", {"column": ["a", "b"]}),
        ("t,place,x\n0,south,2\n1,south,4\n0,north,1\n1,north,3\n", {"keys": ["place"]}),
    ],
)
def test_a_series_has_a_column_or_a_key_for_each_patch(read, text, options):
    assert read(text, "x[p]", PATCHES, **options)["values"] == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"series": {"x": {"times": [0], "values": [1]}}}, 'between = "step"'),
        ({"series": {"k": {"times": [0], "values": [1]}}}, "both a parameter and a series"),
        (
            {"series": {"x": {"times": [0, 9], "values": [1, 1], "between": "step", "repeat": 5}}},
            "one period",
        ),
        ({"events": {"at": 1}}, r"\[\[events\]\]"),
        ({"events": [{"at": 1, "set": {"k": 0}}]}, r'event 1.*k = "0" under \[equations\]'),
        ({"events": [{"at": "S", "set": {"S": 0}}]}, "'S' changes over time"),
        ({"events": [{"every": 1, "set": {"S": 0}}]}, "at = 0"),
        ({"events": [{"at": 0, "every": 0, "set": {"S": 0}}]}, "above zero"),
        ({"events": [{"at": 0, "when": "S > 1", "set": {"S": 0}}]}, "Keep one"),
        ({"events": [{"when": "S", "set": {"S": 0}}]}, "compares nothing"),
        ({"events": [{"when": "t == 3", "set": {"S": 0}}]}, "under at"),
        ({"events": [{"when": "S == 0.5", "set": {"S": 0}}]}, "Use >="),
        ({"equations": {"S": "mod(t)"}}, r"mod\(a, b\)"),
    ],
)
def test_a_slip_is_named_with_its_mend(tables, words):
    with pytest.raises(episweep.InputError, match=words):
        episweep.show(BASE | tables)


def test_a_parameter_may_bear_the_name_of_a_function():
    tables = {
        "equations": {"S": "-floor*mod*S"},
        "parameters": {"floor": "floor(2.5)", "mod": "mod(-1, 3)"},
    }
    assert episweep.load_model(BASE | tables).parameters == {"floor": 2, "mod": 2}


def test_a_written_model_is_the_same_model():
    series = {
        "x[p]": {"times": [0, 1.5], "values": [[1, 2], [3, 4]], "between": "linear", "repeat": 7}
    }
    for source in (PULSES, LOCKDOWNS, BASE | PATCHES | {"series": series}):
        model = episweep.load_model(source)
        assert episweep.load_model(to_toml(model.to_dict())) == model


@pytest.mark.filterwarnings("ignore:The model")
def test_show_lists_the_events_and_the_series():
    series = {"x": {"times": [0, 2], "values": [1, 3], "between": "step", "repeat": 7}}
    events = [{"at": [1, "k"], "every": 5, "set": {"S": "x*S"}}]
    shown = str(episweep.show(BASE | {"series": series, "events": events}))
    assert "at t = 1, k, and then every 5: S becomes x*S" in shown
    assert "x: 2 times from t = 0 to 2, repeating every 7; steps between 1 and 3" in shown
