"""A model's tables, in the forms in which they are published."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import episweep
from episweep import InputError
from episweep.cube.schema import recorded_model

LABELS = ["[0,20)", "20 to 39", "40+"]
MATRIX = np.arange(1.0, 10.0).reshape(3, 3) + 0.5


def loaded(key, value, **stratum):
    return episweep.load_model(
        {
            "strata": {"age": (stratum or {"labels": LABELS}) | {"indices": ["i", "j"]}},
            "equations": {"X[i]": "0"},
            "parameters": {key: value},
            "initial": {"X[i]": 0},
        }
    )


def read(text, key="C[i,j]", stratum=None, **options):
    Path("table.csv").write_text(text, "utf-8")
    return loaded(key, {"file": "table.csv", **options}, **stratum or {}).tables[key[0]]


BARE = "1.5,2.5,3.5\n4.5,5.5,6.5\n7.5,8.5,9.5\n"
SHUFFLED = ',40+,"[0,20)",20 to 39\n20 to 39,6.5,4.5,5.5\n"[0,20)",3.5,1.5,2.5\n40+,9.5,7.5,8.5\n'
LONG = "country,to,from,mean\n" + "".join(
    f'UK,"{LABELS[j]}","{LABELS[i]}",{MATRIX[i, j]}\n' for j in range(3) for i in range(3)
)


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        BARE.replace(",", "  "),
        BARE.replace(",", ";").replace(".", ","),
        "Contacts per day\n\n# from a survey\n" + BARE,
        "V1,V2,V3\n" + BARE,
        "0,1,2\n" + BARE,
        ",0,1,2\n0,1.5,2.5,3.5\n1,4.5,5.5,6.5\n2,7.5,8.5,9.5\n",
        '"[0,20)",20 to 39,40+\n' + BARE,
        SHUFFLED,
        SHUFFLED[1:],
        "age" + SHUFFLED,
    ],
)
def test_matrices(text):
    assert (read(text) == MATRIX).all()
    assert (read(text, transpose=True) == MATRIX.T).all()


def test_counted_groups_take_rows_in_order_and_columns_like_their_rows():
    assert (read(SHUFFLED, stratum={"size": 3}) == MATRIX[[1, 0, 2]][:, [1, 0, 2]]).all()
    assert (read(LONG, stratum={"size": 3}, keys=["from", "to"]) == MATRIX).all()
    assert read("1,3,7\n", stratum={"size": 3}, keys=[1, 2], missing=0)[0].tolist() == [0, 0, 7]


def test_long_tables():
    assert (read(LONG, keys=["from", "to"]) == MATRIX).all()
    short = read(LONG.rsplit("UK", 1)[0], keys=[3, 2], column="mean", missing=0)
    assert short.ravel().tolist() == [*MATRIX.ravel()[:-1], 0]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("10\n20\n30\n", {}),
        ("people\n10\n20\n30\n", {}),
        ("10,20,30\n", {}),
        ('40+,"[0,20)",20 to 39\n30,10,20\n', {}),
        ("0.0,10\n1.0,20\n2.0,30\n", {"column": 2}),
        (",people\n0,10\n1,20\n2,30\n", {}),
        ('age,people\n40+,30\n"[0,20)",10\n20 to 39,20\n', {}),
        ('men,all,age\n1,30,40+\n1,10,"[0,20)"\n1,20,20 to 39\n', {"column": "all"}),
    ],
)
def test_columns(text, options):
    assert read(text, "N[i]", **options).tolist() == [10, 20, 30]


def test_labels_come_from_a_file_and_keep_their_zeros():
    Path("places.csv").write_text('"id","people"\n"56000","5"\n"01000","7"\n')
    stratum = {"labels": {"file": "places.csv", "column": "id"}}
    moves = read("a,b,n\n01000,56000,3\n", stratum=stratum, keys=["a", "b"], missing=0)
    assert moves.tolist() == [[0, 0], [3, 0]]
    assert read("01000,7\n56000,5\n", "N[i]", stratum).tolist() == [5, 7]
    with pytest.raises(InputError, match=r"row 1: '1000' is not a label .* '01000'"):
        read("1000,7\n56000,5\n", "N[i]", stratum, column=2)


def test_workbooks_and_frames():
    frame = pd.DataFrame(MATRIX, LABELS, LABELS).iloc[::-1]
    book = openpyxl.Workbook()
    for row in [[], [None, None, *LABELS], *([None, *row] for row in frame.itertuples())]:
        book.active.append(row)
    book.save("contacts.xlsx")
    for value in ({"file": "contacts.xlsx"}, frame):
        assert (loaded("C[i,j]", value).tables["C"] == MATRIX).all()
    assert (loaded("N[i]", frame["40+"]).tables["N"] == MATRIX[:, 2]).all()


def test_a_file_is_found_from_the_models_folder_and_never_from_a_cube():
    Path("far").mkdir()
    Path("far/n.csv").write_text("1\n2\n")
    Path("far/model.toml").write_text(
        '[strata.a]\nsize = 2\nindices = ["i"]\n[equations]\n"X[i]" = 0\n'
        '[initial]\n"X[i]" = { file = "n.csv" }'
    )
    assert episweep.load_model("far/model.toml").to_dict()["initial"] == {"X[i]": [1, 2]}
    with pytest.raises(InputError, match="must hold its tables itself"):
        recorded_model({"model": '{"strata": {"a": {"indices": "i", "labels": {"file": "x"}}}}'})


@pytest.mark.parametrize(
    ("text", "key", "options", "message"),
    [
        (BARE + "1,2,3\n", "C[i,j]", {}, "4 rows of 3 values, but C.i,j. needs 3"),
        (BARE.replace("5.5", ""), "C[i,j]", {}, "row 2, column '2': the cell is empty"),
        (BARE.replace(",6.5", ""), "C[i,j]", {}, "row 2, column '3': the cell is empty"),
        (BARE.replace("2.5", "NA"), "C[i,j]", {}, "row 1, column '2'"),
        (SHUFFLED.replace("\n40+", "\n40"), "C[i,j]", {}, r"row 4: '40' is not .* '40\+'"),
        (SHUFFLED.replace("20 to 39\n", "40+\n"), "C[i,j]", {}, "column 2 and column 4"),
        (LONG, "C[i,j]", {}, "give keys"),
        (LONG, "C[i,j]", {"keys": ["form", "to"]}, "Did you mean 'from'"),
        (LONG + "UK,40+,40+,1\n", "C[i,j]", {"keys": [3, 2]}, "row 10 and row 11"),
        (LONG.rsplit("UK", 1)[0], "C[i,j]", {"keys": [3, 2]}, r"'40\+' and '40\+'.*missing = 0"),
        ("age,n\n40+,1\n20 to 39,2\n", "N[i]", {}, r"no value of N.i. for '\[0,20\)'"),
        ("age,n\nyoung,1\nadult,2\nold,3\n", "N[i]", {}, "row 2: 'young' is not a label"),
        ("0,10\n1,20\n2,30\n", "N[i]", {}, "column = 2"),
        ("1\n2\n", "N[i]", {}, "2 values for N.i., but age has 3"),
        ("", "N[i]", {}, "is empty"),
    ],
)
def test_faults_are_named_with_their_place(text, key, options, message):
    with pytest.raises(InputError, match=message):
        read(text, key, **options)
