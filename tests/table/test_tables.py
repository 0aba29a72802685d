"""Tables of points, as spreadsheets, R, Stan, NumPy and pandas save them."""

import datetime
import random
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from episweep.errors import EpisweepWarning, InputError
from episweep.table import read_table, xlsx


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", EpisweepWarning)
        warnings.filterwarnings("ignore", ".*is not UTF-8")
        yield


NAMES = ["k", "gamma", "lambda", "Lambda", "d", "s", "initial_S", "initial_I"]
POINTS = {"k": [0.5, 1.25], "gamma": [0.1, 2e-5]}


def plain(arrays):
    return {name: array.tolist() for name, array in arrays.items()}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "points.csv"
        path.write_bytes(text.encode(encoding))
        return read_table(path, NAMES, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "points.xlsx")
        return tmp_path / "points.xlsx"

    return save


SAVED = {
    "plain": "k,gamma\n0.5,0.1\n1.25,2e-5",
    "tabs and CRLF": "k\tgamma\r\n0.5\t0.1\r\n1.25\t2e-5\r\n",
    "German Excel": "sep=;\nk;gamma;\n0,5;0,1;\n1,250;2,00E-05;\n;;\n",
    "quoted decimal commas": 'k,gamma\n"0,5","0,1"\n"1,25","0,00002"\n',
    "pandas": ",k,gamma\n0,0.5,0.1\n1,1.25,2e-05\n",
    "pandas, twice": ",Unnamed: 0,k,gamma\n0,0,0.5,0.1\n1,1,1.25,2e-05\n",
    "R's write.csv": '"","k","gamma"\n"1",0.5,0.1\n"2",1.25,2e-05\n',
    "R's write.table": '"k" "gamma"\n"1" 0.5 0.1\n"2" 1.25 2e-05\n',
    "R's write.table with tabs": "k\tgamma\n1\t0.5\t0.1\n2\t1.25\t2e-05\n",
    "NumPy": "# k gamma\n5.0e-01 1.0e-01\n1.25e+00 2.0e-05\n",
    "Stan": "# seed = 1\nk,gamma\n# Adaptation terminated\n0.5,0.1\n1.25,2e-5\n#\n# Elapsed: 1 s\n",
    "a title that names a parameter": "Draws of k, gamma\nSeed,42\n\nk,gamma\n0.5,0.1\n1.25,2e-5\n",
    "blank rows and spaces": '\n k ,"gamma" \n\n 0.5 ,\u00a00.1\n , \n"1.25" , 2e−5\n\n',
    "Greek, case and percent": "K,γ\n50%,10 %\n1.25,0.002%\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving_give_the_same_points(read, way):
    table = read(SAVED[way])
    assert plain(table.columns) == POINTS
    assert not table.labels
    assert len(table) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    table = read("Städte;k\nZürich;0,5\n", encoding)
    assert plain(table.labels) == {"Stadte": ["Zürich"]}
    assert plain(table.columns) == {"k": [0.5]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k\n0,5\n1,234\n", [0.5, 1.234]),
        ("k\n1.234\n", [1.234]),
        ("k;d\n1.234;0.5\n", [1.234]),
        ('k,d\n"12,000",0.5\n"1,234.5",1\n7,1\n', [12000, 1234.5, 7]),
        ("k;d\n12.000;0,5\n2.500.000;1\n", [12000, 2500000]),
        ("k;d\n1 234,5;1\n1'000;1\n", [1234.5, 1000]),
    ],
)
def test_other_cells_settle_what_a_mark_means(read, text, expected):
    assert read(text).columns["k"].tolist() == expected


def test_labels_get_safe_and_distinct_names(read):
    table = read(
        ',k,my/../name,my name,sample,2nd,outcome\nlow,1,"a,\nb",#1,x,y,z\n', reserved=["outcome"]
    )
    assert plain(table.labels) == {
        "index": ["low"],
        "my_name": ["a,\nb"],
        "label_my_name": ["#1"],
        "label_sample": ["x"],
        "label_2nd": ["y"],
        "label_outcome": ["z"],
    }
    assert table.labels["index"].dtype == object


def test_a_label_may_look_like_a_comment_or_a_parameter(read):
    table = read("varied,k\n# 1,1\ngamma,2\nk,3\n")
    assert plain(table.labels) == {"varied": ["# 1", "gamma", "k"]}


def test_unknown_numbers_are_carried_with_a_warning(read):
    with pytest.warns(EpisweepWarning, match="'lp__', '.chain', 'id', 'year'\\."):
        table = read("lp__,.chain,id,year,label_gama,k\n-7.10,1,007,2020,3,0.5\n")
    assert list(table.labels) == ["lp__", "chain", "id", "year", "label_gama"]
    assert table.labels["id"].tolist() == ["007"]


def test_the_outputs_of_an_exported_cube_become_labels(read):
    with pytest.warns(EpisweepWarning, match="'R0', 'final_I'"):
        table = read("k,outcome,R0,final_I\n0.5,endemic,2,3\n")
    assert list(table.labels) == ["label_outcome", "label_R0", "label_final_I"]


def test_letter_case_tells_two_parameters_apart(read):
    table = read("Λ,lambda,Initial I\n1,2,3\n")
    assert plain(table.columns) == {"Lambda": [1], "lambda": [2], "initial_I": [3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k,gama\n1,2\n1,oops\n", "'gama' .* Did you mean 'gamma'"),
        ("gama;kk\n1;2\n", "'gama' .* Did you mean 'gamma'"),
        ("k,gamma (per day)\n1,2\n", "Did you mean 'gamma'"),
        ("k,S\n1,2\n", "Did you mean 'initial_S'"),
        ("k,I0\n1,2\n", "Did you mean 'initial_I'"),
        ("k,LAMBDA\n1,2\n", "may be 'lambda' or 'Lambda'"),
        ("gamma,k,γ\n1,2,3\n", "columns 1 and 3 both give 'gamma'"),
        ("Title\n\nk,gamma\n1,2\n\n3,NA\n", "row 6, column 'gamma': 'NA' is not"),
        ("k,gamma\n1\n", "row 2, column 'gamma': the cell is empty"),
        ("k\n1\ninf\n", "row 3, column 'k': 'inf'"),
        ("k\n1_0\n", "'1_0' is not"),
        ("k\n10²\n", "'10²' is not"),
        ("k\n1,2,3\n", "'1,2,3' is not"),
        ("k,d\n#N/A,\n", "row 2, column 'k': '#N/A'"),
        ('k,d\n1,2\n"1,234",0.5\n', "row 3, column 'k': '1,234' is ambiguous"),
        ("k;d\n1.234;0,5\n", "'1.234' is ambiguous"),
        ("k;d\n1.234;5\n", "'1.234' is ambiguous"),
        ("k,d\n1,5,7\n2,5,7\n", "row 2: there are more cells"),
        ('k,name\n1,"open\n2,b\n', "quote that is not closed"),
        ("name,k\na,1\nb,2\nTotal,3\n", "last row is labelled 'Total'"),
        ("name,value\nk,1\ngamma,2\n", "transpose"),
        ("1,2\n3,4\n", "no column is named after a parameter"),
        ("k,gamma\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_many_blocks_keep_every_digit_and_row_number(read):
    values = np.random.default_rng(0).lognormal(size=(5000, 2))
    text = pd.DataFrame(values, columns=["k", "d"]).to_csv(sep=";", decimal=",")
    assert np.array_equal(read(text).columns["d"], values[:, 1])
    with pytest.raises(InputError, match="row 5002, column 'd'"):
        read(text + "5000;1;x\n")


def test_any_text_gives_points_or_a_message(read):
    warnings.simplefilter("ignore", EpisweepWarning)
    pieces = [*',,;;\t|"\n\n\n #%.-e', "k", "gamma", "1", "0.5", "1,234", "nan", "x"]
    generator = random.Random(0)
    tables = 0
    for _ in range(1000):
        start = generator.choice(["", "k\n", "k,x\n1,", "k;d\n1;"])
        try:
            table = read(start + "".join(generator.choices(pieces, k=generator.randint(0, 10))))
        except InputError:
            continue
        tables += 1
        assert all(np.isfinite(column).all() for column in table.columns.values())
        assert {len(x) for x in (table.columns | table.labels).values()} == {len(table)}
    assert tables > 20


def test_xlsx_with_notes_a_title_and_numbers_as_text(workbook):
    rows = [
        ["Scenarios"],
        [],
        [None, "day", " k ", "γ"],
        [None, datetime.datetime(2020, 3, 1), 0.5, "0,1"],
        [],
        [None, "later", 1.25, 2e-5],
    ]
    table = read_table(workbook(notes=[["Read me"]], hidden=[["k"], [9]], points=rows), NAMES)
    assert plain(table.columns) == POINTS
    assert plain(table.labels) == {"day": ["2020-03-01", "later"]}


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": [["k"], [1]], "b": [["d"], [2]]}, "sheets 'a', 'b'"),
        ({"a": [[], ["k"], [datetime.date(2020, 5, 1)]]}, "row 3, column 'k': .* is a date"),
        ({"a": [["k"], [True]]}, "'True' is not"),
        ({"a": [["k"], [1], ["=A2*2"]]}, "formula in cell A3 has no saved result"),
    ],
)
def test_xlsx_faults_are_named(workbook, sheets, message):
    with pytest.raises(InputError, match=message):
        read_table(workbook(**sheets), NAMES)


def test_files_that_are_no_tables(tmp_path, workbook):
    path = workbook(a=[["k"], [1]])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("extra.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    with pytest.raises(InputError, match="XML entities"):
        read_table(path, NAMES)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable xlsx"):
        read_table(path, NAMES)
    path.write_bytes(b"\xd0\xcf\x11\xe0")
    with pytest.raises(InputError, match=r"old \.xls"):
        read_table(path, NAMES)
    with pytest.raises(InputError, match="Cannot read"):
        read_table(tmp_path / "absent.csv", NAMES)
    with pytest.raises(InputError, match="or a DataFrame"):
        read_table([1, 2], NAMES)


def test_limits(read, workbook, monkeypatch):
    with pytest.raises(InputError, match="2,000 columns"):
        read("k" + ",x" * 2000 + "\n1\n")
    monkeypatch.setattr("episweep.table.sheet.MAX_ROWS", 10)
    with pytest.raises(InputError, match="limit of 10 rows"):
        read("k\n" + "1\n" * 20)
    monkeypatch.setattr(xlsx, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(workbook(a=[["k"], [1]]), NAMES)


def test_a_dataframe_with_any_types_and_index():
    frame = pd.DataFrame(
        {"γ": ["0.1", "2e-5"], "d": pd.array([1, 2], dtype="Int64"), "group": ["a", None]},
        index=pd.MultiIndex.from_tuples([("low", 0.5), ("high", 1.25)], names=["case", "k"]),
    )
    table = read_table(frame, NAMES)
    assert plain(table.columns) == POINTS | {"d": [1, 2]}
    assert table.columns["d"].dtype == np.float64
    assert plain(table.labels) == {"case": ["low", "high"], "group": ["a", ""]}


def test_a_dataframe_is_copied_and_its_faults_are_named():
    frame = pd.DataFrame(POINTS)
    table = read_table(frame, NAMES)
    assert not table.labels
    assert not np.shares_memory(table.columns["k"], frame["k"].to_numpy())
    frame.loc[1, "gamma"] = np.nan
    with pytest.raises(InputError, match="row 1, column 'gamma'"):
        read_table(frame, NAMES)
    frame.loc[1, "k"] = np.nan
    with pytest.warns(EpisweepWarning, match="rows with no values"):
        assert len(read_table(frame, NAMES)) == 1


@pytest.mark.parametrize(
    "rows", ["Mean,2\nSD,1", "average,2\nStd. Dev.,1\nmin,1", "Median,2\nSE,1"]
)
def test_rows_of_statistics_are_refused(read, rows):
    with pytest.raises(InputError, match="has rows labelled"):
        read(f"draw_name,k\na,1\nb,3\n{rows}\n")


@pytest.mark.parametrize("label", ["Mean", "SD", "Max", "97.5%"])
def test_a_row_that_may_be_a_summary_is_kept_and_pointed_out(read, label):
    with pytest.warns(EpisweepWarning, match=f"labelled '{label}'"):
        assert len(read(f"name,k\na,1\nb,3\n{label},2\n")) == 3


@pytest.mark.parametrize("labels", ["min mean max", "ND SD TN"])
def test_scenarios_and_places_are_no_summaries(read, labels):
    assert len(read("name,k\n" + "".join(f"{label},1\n" for label in labels.split()))) == 3


def test_hidden_rows_and_columns_are_pointed_out(workbook):
    path = workbook(draws=[["Draws"], ["k", "gamma"], [1, 2], [3, 4], [5, 6]])
    book = openpyxl.load_workbook(path)
    book.active.row_dimensions[4].hidden = book.active.column_dimensions["B"].hidden = True
    book.save(path)
    with pytest.warns(EpisweepWarning) as said:
        assert read_table(path, NAMES).columns["k"].tolist() == [1, 3, 5]
    assert "1 hidden or filtered-out row (4)" in str(said[0].message)
    assert "hidden column 'gamma'" in str(said[1].message)
