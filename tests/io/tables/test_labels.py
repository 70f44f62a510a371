"""Names, notes, holes and totals are told from numbers, and clean tables are left alone."""

import io

import numpy as np
import pytest

from sfp.base import InputError
from sfp.io import Layout, read_matrix, read_system, read_vector
from sfp.io.tables.table import LayoutError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def write(text, name="A"):
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return str(tmp_path / f"{name}.csv")

    return write


@pytest.mark.parametrize(
    ("names", "text", "column"),
    [
        ("u,v", "most,name\n9,v\n2,u\n", ":most"),
        ("u,v", "most,name\n9,V\n2,U\n", ""),
        ("u,v", "most,name\n-,\n9,v\n2,u\n", ""),
        ("u,v", "9,v\n2,u\n", ""),
        ("u,v", "least,name,most\n0,v,9\n0,u,2\n", ":most"),
        ("u,v", "most,size,product\n9,big,v\n2,small,u\n", ""),
        ("u,v", "id,name,most\n1,v,9\n2,u,2\n", ""),
        ("101,102", "most,id\n9,102\n2,101\n", ""),
        ("101,102", "thing,most\n102.0,9\n101.0,2\n", ":most"),
    ],
)
def test_names_are_matched_wherever_they_stand(file, names, text, column):
    matrix, upper = file(f"row,{names},rhs\ntotal,1,1,10\n"), file(text, "upper") + column
    system = read_system(matrix, upper=upper, layout=Layout(header=True))
    assert system.upper.tolist() == [2, 9]
    assert system.solve().x == pytest.approx([2, 8], abs=1e-4)


def test_rows_are_matched_by_numeric_ids(file):
    A, b = file("sample,u,v\n101,1,0\n102,0,1\n"), file("sample,b\n102,5\n101,1\n", "b")
    assert read_system(A, f"{b}:b", layout=Layout(labels=True)).rhs.tolist() == [1, 5]


@pytest.mark.parametrize("text", ["102,101\n9,2\n", "102,9\n101,2\n"])
def test_numeric_names_are_not_taken_for_decimal_commas(file, text):
    with pytest.raises(LayoutError) as raised:
        read_system(file(",101,102,103\np,1,1,10\n"), upper=file(text, "upper"))
    assert "--decimal comma" in raised.value.flags


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("year,u,v,b\n2021,1,0,2\n2022,0,1,3\n", "labels"),
        ("Jahr,u,v,b\n2022,1,0,2\n2019,0,1,3\n", "labels"),
        ("patient,u,v,b\n17,1,0,2\n4,0,1,3\n", "labels"),
        ("time,u,v,b\n0.1,1,0,2\n0.2,0,1,3\n", "labels"),
        ("u,v,b,id\n1,0,2,7\n0,1,3,9\n", "labels"),
        ("plant,2021,2023,2020\np,1,0,2\nq,0,1,3\n", "header"),
        ("nm,450,550,700\np,1,0,2\nq,0,1,3\n", "header"),
        ("450,550,700\n1,0,2\n0,1,3\n", "header"),
    ],
)
def test_numeric_labels_are_asked_about(file, text, flag):
    with pytest.raises(LayoutError) as raised:
        read_system(file(text))
    assert f"--{flag}" in raised.value.flags
    system = read_system(file(text), layout=Layout(**{flag: True}))
    assert (system.matrix.tolist(), system.rhs.tolist()) == ([[1, 0], [0, 1]], [2, 3])


@pytest.mark.parametrize(
    ("A", "b"),
    [
        ("450,500,550\n1,0,2\n0,1,3\n", "600\n1\n2\n"),
        ("0,1,2\n5,3,4\n1,1,1\n", "0\n1\n2\n"),
    ],
)
def test_a_numeric_header_is_asked_about_beside_b(file, A, b):
    with pytest.raises(LayoutError, match="could be a header"):
        read_system(file(A), file(b, "b"))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (",450,550,700\np,1,0,2\nq,0,1,3\n", "row 1 is the header"),
        ("item,2021,2023,2020\np,1,0,2\nq,0,1,3\n", "row 1 is the header"),
        (",450,550,650\n2001,1,0,2\n2002,0,1,3\n", "row 1 is the header; column 1 holds names"),
        (",u,v,b\n0.5,1,0,2\n1.5,0,1,3\n", "column 1 holds names"),
        ('"u" "v" "b"\n"4" 1 0 2\n"7" 0 1 3\n', "row 1 is the header; column 1 holds names"),
        ('"u";"v";"b"\n"4";1;0;2\n"7";0;1;3\n', "row 1 is the header; column 1 holds names"),
        ("row,u,v,b,notes\np,1,0,2,checked twice\nq,0,1,3,\n", "left out column 5 ('notes')"),
        ("row,u,who,v,b\np,1,Ann,0,2\nq,0,Bo,1,3\n", "left out column 3 ('who')"),
        ("u,v,b,row\n1,0,2,p\n0,1,3,q\n", "column 4 ('row') holds names"),
        ("row,u,v,b\n-,-,-,-\np,1,0,2\nq,0,1,3\n", "skipped row 2"),
        ("u,v,b\n—,—,kg\n1,0,2\n0,1,3\n", "skipped row 2"),
    ],
)
def test_what_is_not_numbers_is_set_aside_and_named(file, text, told):
    notes = []
    system = read_system(file(text), tell=notes.append)
    assert (system.matrix.tolist(), system.rhs.tolist()) == ([[1, 0], [0, 1]], [2, 3])
    assert told in notes[0]


def test_a_column_that_has_lost_its_title_is_asked_about(file):
    with pytest.raises(LayoutError, match="row 2, column 2: the column"):
        read_matrix(file(",,v,b\np,1.5,0,2\nq,0,1,3\n"))


def test_read_matrix_names_the_column_it_leaves_out(file):
    with pytest.warns(UserWarning, match="left out column 3 .'notes'"):
        assert read_matrix(file("u,v,notes\n1,0,new\n0,1,\n")).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    "text", ["u,v,b\n1,x,2\n0,y,3\n", "row,u,b\np,-,-\nq,0,1\n", "tea,milk,b\n1,n.a.,2\n0,nil,3\n"]
)
def test_spoilt_numbers_are_not_notes(file, text):
    with pytest.raises(InputError, match=r"row 2, column 2: .* is not a number"):
        read_matrix(file(text))


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("1\n\n3\n", 2),
        ('b\n""\n2.0\n3.0\n', 2),
        ("b\n\n2\n3\n", 2),
        ('b\n1\n2\n""\n', 4),
        ("u,\nv,2\nw,3\n", 1),
        pytest.param("1.5\n" * 80 + "\n2\n", 81, id="far down"),
        ("b\nabout 1.5\n2\n3\n", 2),
        ("most,name\n9 kg,v\n2,u\n3,w\n", 2),
        ("Plant A, 2024\nu,1\nv,2\n", 1),
        ("Plant A, 7\nu,1\nv,2\n", 1),
    ],
)
def test_a_vector_neither_drops_a_hole_nor_gains_a_title(file, text, row):
    with pytest.raises(InputError, match=f"row {row}, column"):
        read_vector(file(text))


@pytest.mark.parametrize(
    "text", ["row,u,v,b\np,1,0,2\nq,0,1,3\n,1,1,5\n", "u,v,b\n1,0,2\n0,1,3\n1,1,5\n"]
)
def test_an_unlabelled_total_gets_a_warning(file, text):
    with pytest.warns(UserWarning, match="the last row adds up the others"):
        assert read_matrix(file(text))[-1].tolist() == [1, 1, 5]


def test_octave_is_read_only_where_it_writes_a_plain_table(file):
    start = "# Created by Octave 9\n# name: A\n# type: "
    assert read_vector(file(f"{start}matrix\n# rows: 2\n# columns: 1\n 1\n 2\n\n\n")).size == 2
    for rest in ("diagonal matrix\n# rows: 2\n# columns: 2\n1\n2\n", "double_range\n1 5 1\n"):
        with pytest.raises(InputError, match="save -v7"):
            read_matrix(file(start + rest))


@pytest.mark.parametrize("header", ["", "oats,milk,eggs\n"])
@pytest.mark.parametrize(
    "text",
    [
        "286,88,338\n8.6,0.9,4.7\n4.8,1.7,2.7\n",
        "368,6.5,8.2\n166,8.7,2.1\n201,0.5,1.5\n",
        "10,20,30\n1,1,1\n",
        "3,1,2\n0.5,2.0,1.5\n",
        "1,0,0\n0,1,0\n1,1,0\n",
        "5,6,9\n7,2,4\n4,9,1\n8,1,9\n6,2,7\n",
        "0.1,1,2.3\n0.2,1,2.2\n0.3,1,2.9\n0.4,1,3.1\n0.5,1,3.0\n",
    ],
)
def test_a_clean_matrix_is_read_in_silence(file, header, text):
    expected = np.loadtxt(io.StringIO(text), delimiter=",")
    assert np.array_equal(read_matrix(file(header + text)), expected)


@pytest.mark.parametrize("text", ["2000\n55\n300\n", "3\n1.5\n2.0\n", "0\n0.5\n1.5\n2.5\n"])
def test_a_clean_vector_is_read_in_silence(file, text):
    assert read_vector(file(text)).tolist() == list(map(float, text.split()))


def test_labels_without_numbers_are_refused(file):
    with pytest.raises(InputError, match="names but no numbers"):
        read_system(file("x1\n\t1.5\n"), layout=Layout(labels=True))


@pytest.mark.parametrize(
    "label",
    [
        "1974Q{}",
        "1974D{}",
        "2024-0{}",
        "2024-0{}-28",
        "28/0{}/2024",
        "{}/28/24",
        "28.0{}.2024",
        "2024-01-0{} 12:30:00+01:00",
        "0{}:30",
        "201{}/20",
    ],
)
@pytest.mark.parametrize("rows", [2, 90])
def test_dates_and_periods_are_labels_wherever_they_stand(file, label, rows):
    lines = [[label.format(1 + at % 9), str(at * at % 7 / 4), "1.5"] for at in range(rows)]
    expected = [[float(cell) for cell in line[1:]] for line in lines]
    for order in ([0, 1, 2], [1, 2, 0]):
        text = "\n".join(
            ",".join(line[at] for at in order) for line in [["when", "u", "v"], *lines]
        )
        assert read_matrix(file(text)).tolist() == expected


@pytest.mark.parametrize("cell", ["1974Q1", "2024-01-31", "5% VAT", "12#3", "10.5-200", "3d4"])
def test_a_cell_is_a_number_only_if_all_of_it_is(file, cell):
    with pytest.raises(InputError, match=r"row 3, column 2: .* is not a number"):
        read_matrix(file(f"u,v\n1,2\n3.5,{cell}\n5,6\n"))


def test_an_unquoted_header_that_is_one_name_short_is_asked_about(file):
    path = file("u v b\n1 1 0 2\n4 0 1 3\n7 1 1 5\n")
    with pytest.raises(LayoutError, match="the header has 3 cells"):
        read_system(path)
    assert read_system(path, layout=Layout(labels=True)).column_names == ("u", "v")


@pytest.mark.parametrize(
    ("A", "b"),
    [
        ("1,0\n0,1\n1,1\n", ",0\n0,2\n1,3\n2,5\n"),
        ("u,v\n1,0\n0,1\n1,1\n", "0\n2\n3\n5\n"),
        ("2001,2002\n1,0\n0,1\n1,1\n", "b\n2\n3\n5\n"),
        ("0,1\n1.0,0.0\n0.0,1.0\n1.0,1.0\n", "0\n2.0\n3.0\n5.0\n"),
        ("101,1,0\n102,0,1\n103,1,1\n", "103,5\n101,2\n102,3\n"),
        ("year,u,v\n2021,1,0\n2022,0,1\n2023,1,1\n", "year,b\n2022,3\n2021,2\n2023,5\n"),
        ("1,0;0\n0;1\n1;1\n", "2,000\n3,000\n5,000\n"),
        ("1,000;0\n0;1,000\n1;1\n", "b\n2,0\n3,00\n5\n"),
    ],
)
def test_one_file_settles_the_other(file, A, b):
    system = read_system(file(A), file(b, "b"))
    assert (system.matrix.tolist(), system.rhs.tolist()) == ([[1, 0], [0, 1], [1, 1]], [2, 3, 5])


def test_a_column_is_picked_in_any_letter_case_that_is_unambiguous(file):
    path = file("Cap,Floor,FLOOR,unit\n9,1,2,kg\n8,3,4,m\n")
    assert read_vector(f"{path}:cap").tolist() == [9, 8]
    assert read_vector(f"{path}:FLOOR").tolist() == [2, 4]
    with pytest.raises(InputError, match="no column 'floor'"):
        read_vector(f"{path}:floor")
