import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

ROOT = Path(__file__).parents[2]
A = np.array([[1, -1, 2], [2, 1, 0.5]])
B = np.array([3, 1.5])
X = np.linalg.pinv(A) @ B
FILES = {
    "A.csv": "1,-1,2\n2,1,0.5\n",
    "b.csv": "3\n1.5\n",
    "named.csv": "row,u,v,w\np,1,-1,2\nq,2,1,0.5\n",
    "table.csv": "row,u,v,w,b\np,1,-1,2,3\nq,2,1,0.5,1.5\n",
}


@pytest.fixture
def solve(cli, tmp_path, monkeypatch):
    """Run `sfp solve` among the files above and any others given as name=text."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, **files):
        for name, text in (FILES | {f"{name}.csv": text for name, text in files.items()}).items():
            Path(name).write_text(text)
        return cli("solve", *arguments.split(), "--json")

    return run


def assert_solved(run, x):
    assert run.code == 0, run.err
    assert run.json["x"] == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("files", ["A.csv b.csv", "named.csv b.csv", "table.csv"])
def test_the_minimum_norm_solution(solve, files):
    assert_solved(solve(files), X)


def test_output_keeps_names_and_the_reading_is_told(solve):
    run = solve("table.csv -o x.csv")
    assert (run.code, run.json["status"], run.json["output"]) == (0, "solved", "x.csv")
    assert "row 1 is the header" in run.err and "b is its last column ('b')" in run.err
    rows = [line.split(",") for line in Path("x.csv").read_text().split()[1:]]
    assert {n: float(v) for n, v in rows} == pytest.approx(dict(zip("uvw", X, strict=True)), 1e-4)
    assert_solved(solve("table.csv --nearest x.csv"), X)


def test_without_an_output_x_is_printed(solve, cli):
    solve("A.csv b.csv")
    assert np.loadtxt(cli("solve", "A.csv", "b.csv").out.split()) == pytest.approx(X, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "x"),
    [
        ("one.csv", [2, 2]),
        ("one.csv --upper up.csv", [1, 3]),
        ("one.csv --lower -Inf --upper up.csv --nearest far.csv", [-1, 5]),
        (f"one.csv --within {np.sqrt(2)}", [2 - 0.5**0.5] * 2),
        ("pair.csv --row-lower 2 --row-upper 3", [1, 1]),
        ("pair.csv --row-upper −2", [-1, -1]),
        ("pair.csv --row-lower 0 --sum 5 --lower 0 --upper up.csv", [1, 4]),
    ],
)
def test_constraints(solve, arguments, x):
    assert_solved(solve(arguments, one="1,1,4", pair="1,1", up="1\nInf", far="0,6"), x)


def test_least_l1_norm(solve):
    parts = linprog(np.ones(6), A_eq=np.hstack([A, -A]), b_eq=B).x
    assert_solved(solve("A.csv b.csv --objective l1"), parts[:3] - parts[3:])


def test_a_published_method(solve):
    run = solve("A.csv b.csv --method cq")
    assert A @ run.json["x"] == pytest.approx(B, abs=1e-3)


def test_a_complex_system(solve):
    run = solve("z.csv -o x.npy", z="1+1i,2i,3\n")
    assert run.code == 0
    assert np.load("x.npy") == pytest.approx(np.linalg.pinv([[1 + 1j, 2j]])[:, 0] * 3, abs=1e-5)


def test_one_column(solve):
    assert_solved(solve("column.csv b.csv", column="2\n1\n"), [1.5])


@pytest.mark.parametrize("text", ["q,1.5\np,3\n", "Q,P\n1.5,3\n", "name;b\nq;1,5\np;3\n"])
def test_b_is_matched_by_name(solve, text):
    assert_solved(solve("named.csv c.csv", c=text), X)


def test_bounds_are_matched_by_name(solve):
    x = [0, 0.5 * 1.5 / 1.25, 1.8]
    assert_solved(solve("table.csv --upper u.csv", u="w,Inf\nu,0\nv,9\n"), x)
    run = solve("table.csv --upper u.csv", u="name,most\nu,0\n")
    assert run.code == 2 and "no entry for 'v', 'w'" in run.err and "--partial-bounds" in run.err
    assert_solved(solve("table.csv --upper u.csv --partial-bounds"), x)
    assert_solved(solve("table.csv --upper u.csv --partial-bounds", u="u,v,w\n0,,\n"), x)
    run = solve("table.csv --upper u.csv --empty 0")
    assert run.code == 2 and "--partial-bounds" in run.err


def test_the_first_file_with_names_sets_the_order(solve):
    run = solve("A.csv b.csv --lower l.csv --upper u.csv", l="u,v,w\n0,0,0", u="w,v,u\n9,9,0")
    assert_solved(run, [0, 0.6, 1.8])
    assert run.json["names"] == ["u", "v", "w"]


def test_names_that_match_nothing_are_not_passed_over(solve):
    assert "taken in order" in solve("named.csv c.csv", c="k,3\nl,1.5\n").err


PANDAS = {"frame": "0,1,2\n1.0,-1.0,2.0\n2.0,1.0,0.5\n", "series": "0\n3.0\n1.5\n"}


@pytest.mark.parametrize(
    ("files", "flag"),
    [
        ("A.csv titled.csv", "--vector-header"),
        ("A.csv indexed.csv", "--vector-labels"),
        ("A.csv sized.csv", "--vector-skip-rows 1"),
    ],
)
def test_the_flag_in_the_message_settles_it(solve, files, flag):
    run = solve(files, titled="7\n3.0\n1.5\n", indexed="0,3.0\n1,1.5\n", sized="2\n3 1.5\n")
    assert run.code == 2 and flag in run.err and "row 1, column" in run.err
    assert_solved(solve(f"{files} {flag}"), X)


@pytest.mark.parametrize("files", ["frame.csv series.csv", "frame.csv b.csv", "A.csv series.csv"])
def test_what_pandas_writes_without_an_index_needs_no_flag(solve, files):
    assert_solved(solve(files, **PANDAS), X)


def test_the_length_of_b_shows_that_a_counting_row_is_data(solve):
    assert solve("frame.csv c.csv", **PANDAS, c="5\n1\n2\n").code == 0


def test_a_hole_in_a_single_column(solve):
    run = solve("eye.csv c.csv", eye="1,0,0\n0,1,0\n0,0,1\n", c="3\n\n5\n")
    assert run.code == 2 and "c.csv, row 2, column 1" in run.err and "--empty" in run.err
    assert_solved(solve("eye.csv c.csv --empty 0"), [3, 0, 5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "absent.csv does not exist"),
        ("A.csv three.csv", "3 entries, but A.csv has 2 rows"),
        ("b.csv", "cannot hold both"),
        ("table.csv --lower 2 --upper 1", "'u' has bounds"),
        ("table.csv --lower 0,5", "decimal point"),
        ("table.csv --lower nan", "not a real number"),
        ("table.csv --lower odd.csv", "'z', which table.csv does not have"),
        ("table.csv --lower twice.csv", "'u' twice"),
        ("table.csv --within -1", "--within"),
        ("table.csv --sum nan", "--sum"),
        ("table.csv --delimiter both", "--delimiter"),
        ("table.csv --method guess", "guess"),
        ("A.csv b.csv --row-lower 0", "B fixes every row"),
        ("A.csv b.csv -o b.csv", "is an input"),
        ("absent.csv -o x.png", "known extension"),
        ("absent.csv -o no/x.csv", "does not exist. Create it"),
        ("m.mps b.csv", "its own right-hand sides"),
    ],
)
def test_bad_input(solve, arguments, message):
    run = solve(arguments, three="5,6,7", odd="u,0\nv,0\nz,0", twice="u,0\nv,0\nu,0")
    assert (run.code, run.json["status"]) == (2, "error")
    assert message in run.err


def test_a_run_that_stops_short_still_writes_its_point(solve):
    assert solve("A.csv b.csv --max-iter 0 -o x.npy").code == 1
    assert np.load("x.npy").shape == (3,)


def test_an_inconsistent_model_is_explained(solve):
    run = solve(f"{ROOT}/datasets/deliveries.lp -o x.csv --report r.html")
    assert (run.code, Path("x.csv").exists()) == (3, True)
    assert "the objective and any integrality are ignored" in run.err
    # The shops want 77 and the depots hold 65: five constraints share the 12.
    moves = {conflict["name"]: conflict["move"] for conflict in run.json["conflicts"]}
    assert moves == pytest.approx({n: 2.4 if "stock" in n else -2.4 for n in moves}, abs=1e-4)
    assert len(moves) == 5
    assert all(name in run.err and name in Path("r.html").read_text() for name in moves)


def test_the_sample_files_are_what_their_script_makes(tmp_path):
    subprocess.run([sys.executable, ROOT / "datasets/make_linear_systems.py", tmp_path], check=True)
    made = list(tmp_path.iterdir())
    assert len(made) == 3
    assert all(path.read_text() == (ROOT / "datasets" / path.name).read_text() for path in made)


def test_the_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "linear_system.py"))
    assert "solved" in capsys.readouterr().out


LIMITS = {
    "named.csv": "limit,W,u,lower,upper\ncap,1,0,,0.5\nspread,1,-1,-9,\n",
    "plain.csv": "0,0,1,0.5\n1,0,-1,9\n",
    "model.lp": "min\n u\nst\n cap: w <= 0.5\n w - u >= -9\nbounds\n u free\n w free\nend\n",
}


@pytest.mark.parametrize("name", LIMITS)
def test_constraints_from_a_table_or_a_model(solve, name):
    Path(path := f"c-{name}").write_text(LIMITS[name])
    x, cap = [13 / 12, -11 / 12, 0.5], "constraint 1" if name == "plain.csv" else "cap"
    assert_solved(solve(f"table.csv --constraints {path}"), x)
    assert_solved(run := solve(f"table.csv --constraints {path} --least-squares"), x)
    assert run.json["binding"] == [{"name": cap, "kind": "upper", "limit": 0.5}]
    run = solve(f"table.csv --constraints {path} --lower 0")
    assert run.code == 3 and cap in [each["name"] for each in run.json["held"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u,z,upper\n1,1,1\n", "names 'z'"),
        ("1,1\n", "1 variables beside its limits"),
        ("u,v,upper\n1,,1\n", "--empty 0"),
        ("lower,upper\n1,2\n", "not a table of constraints"),
        ("u,lower,upper\n1,2,1\n", "'constraint 1' has bounds"),
    ],
)
def test_bad_constraints(solve, text, message):
    run = solve("table.csv --constraints c.csv", c=text)
    assert run.code == 2 and message in run.err


def test_ranges_in_json_in_a_file_and_in_the_report(solve):
    run = solve("sum.csv --lower 0 --ranges --report r.html", sum="a,b,<c>,total\n1,2,0,4\n")
    ends = [(each["name"], each["least"], each["greatest"]) for each in run.json["ranges"]]
    assert ends == [("a", 0, 4), ("b", 0, 2), ("<c>", 0, None)]
    assert "The range of each variable" in Path("r.html").read_text("utf-8")
    solve("twice.csv --lower 0 --ranges --least-squares -o x.csv", twice="1,2,3\n1,2,5\n")
    table = np.loadtxt("x.csv", delimiter=",", skiprows=1)
    assert table == pytest.approx(np.array([[0.8, 0, 4], [1.6, 0, 2]]))
    assert solve("sum.csv --ranges --within 1").code == 2
    assert solve("sum.csv --ranges --upper 0").code == 3
