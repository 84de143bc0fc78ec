"""Problem files are read as HiGHS reads them, and a damaged one is refused with its cause."""

import gzip
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import apcopt
from apcopt.files.problems.reading import read_problem
from apcopt.studies.bench.model import program_model

FOLDER = Path(__file__).parent / "problems"
# Worked by hand.
OPTIMA = {
    "blend.mps": 42,
    "crates.mps": -30.5,
    "spaced.qps": 5,
    "bowl.lp": 121 / 12,
    "whole.lp": -24.5,
}


def ours(path):
    return apcopt.Runner(program_model(read_problem(path))).solve().objective


def highs(path, copy=None):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    if copy:
        solver.writeModel(str(copy))
    solver.run()
    return solver.getObjectiveValue()


def edited(folder, name, old="", new=""):
    text = (FOLDER / name).read_text(encoding="utf-8")
    assert old in text
    path = folder / name.replace(".qps", ".mps")  # HiGHS goes by the ending
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return path


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_that_of_highs_and_of_the_hand(name, tmp_path):
    assert ours(FOLDER / name) == pytest.approx(OPTIMA[name])
    assert highs(edited(tmp_path, name)) == pytest.approx(OPTIMA[name])


@pytest.mark.parametrize("ending", ["mps", "lp"])
@pytest.mark.parametrize("name", ["blend.mps", "crates.mps", "bowl.lp", "whole.lp"])
def test_what_highs_writes_is_read(name, ending, tmp_path):
    source = edited(tmp_path, name)
    source.write_text(source.read_text("utf-8").replace("a[1,2]", "a"), "utf-8")
    highs(source, tmp_path / f"copy.{ending}")
    assert ours(tmp_path / f"copy.{ending}") == pytest.approx(OPTIMA[name])


@pytest.mark.parametrize("ending", ["mps", "lp"])
@pytest.mark.parametrize("seed", range(3))
def test_what_pyomo_writes_is_read(seed, ending, tmp_path):
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=lambda _, j: [(None, None), (-3, -1), (None, 2), (0, 5)][j])
    x = np.array(list(model.x.values()))
    model.rows = pyo.Constraint(range(3), rule=lambda *_: (-4, rng.normal(size=4) @ x, 3))
    squares = sum((rng.normal(size=4) @ x - 5) ** 2 for _ in range(4))
    model.fit = pyo.Objective(expr=7 - squares, sense=pyo.maximize)
    model.write(str(tmp_path / f"a.{ending}"), io_options={"symbolic_solver_labels": True})
    assert ours(tmp_path / f"a.{ending}") == pytest.approx(apcopt.Runner(model).solve().objective)


@pytest.mark.parametrize("name", ["spaced.qps", "bowl.lp"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_compression_encoding_and_line_ends_change_nothing(name, encoding, tmp_path):
    text = (FOLDER / name).read_text(encoding="utf-8").replace("\n", "\r\n")
    path = tmp_path / f"é {name.upper()}.gz"
    path.write_bytes(gzip.compress(text.encode(encoding)))
    assert read_problem(path) == read_problem(FOLDER / name)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(apcopt.InputError, match="cannot be unpacked"):
        read_problem(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "optimum"),
    [
        ("blend.mps", "OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", 42),
        ("crates.mps", " RHS room", " room", -30.5),
        ("crates.mps", " BV BND flag", " BV flag", -30.5),
        ("spaced.qps", "QUADOBJ\n", "QMATRIX\n    X 2       X 1                  1\n", 5),
        ("whole.lp", "a + 2 b <= 6", "1 <= a + 2 b + 3 <= 6", -19.5),
        ("whole.lp", "c2: a + 2 b <= 6", "6 >= a + b + b", -24.5),
        ("whole.lp", " d >= -2.5", " d >= -2.5\n gen <= 1\n end free", -24.5),
        ("whole.lp", " + d\n", " + d - z[1,a]\nst\n bounds: z[1,a] <= 1\n", -25.5),
    ],
)
def test_other_spellings(name, old, new, optimum, tmp_path):
    assert ours(edited(tmp_path, name, old, new)) == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("crates.mps", "room 4", "rom 4", "line 8: the row 'rom' is not in ROWS"),
        ("crates.mps", "13.5", "13,5", "line 15: expected a number, found '13,5'"),
        ("crates.mps", "13.5", "nan", "expected a number"),
        ("crates.mps", "13.5", "-1e30", "required to be infinite"),
        ("crates.mps", "BND some", "BND sum", "'sum' is not in COLUMNS"),
        ("crates.mps", "cost -9 room 1", "cost -9 cost 1", "twice"),
        ("crates.mps", "BOUNDS", "BONDS", "line 16: 'BONDS' is neither"),
        ("crates.mps", " UI", " SC", "semi-continuous"),
        ("crates.mps", "ENDATA", "SOS\n S1 SOS\nENDATA", "SOS constraints"),
        ("spaced.qps", "    X 2       X 2 ", "    X 2       X 3 ", "line 14: the column 'X 3'"),
        ("spaced.qps", "QUADOBJ", "QMATRIX", "both triangles"),
        ("spaced.qps", "QUADOBJ", "ENDATA\nQUADOBJ", "follow ENDATA"),
        ("spaced.qps", "QUADOBJ", "QCMATRIX R", "quadratic constraints"),
        ("bowl.lp", "] / 2", "]", r"must end in \] / 2"),
        ("bowl.lp", "<= 3", "<= 3 z", "line 7: 'z' follows the right-hand side"),
        ("bowl.lp", "<= 3", "+ [ y.b^2 ] <= 3", "quadratic constraints"),
        ("whole.lp", "6 a + 4", "6 a 4", "line 5: expected"),
        ("whole.lp", "6 a", "6,5 a", "line 5: expected"),
        ("whole.lp", "c2:", "c2: c = 1 ->", "indicator"),
        ("whole.lp", "min", "min:", "not in CPLEX's LP format"),
        ("whole.lp", "binary", "semi-continuous", "a section 'semi-continuous'"),
    ],
)
def test_damage_and_what_is_not_read_are_named(name, old, new, words, tmp_path):
    with pytest.raises(apcopt.InputError, match=words):
        read_problem(edited(tmp_path, name, old, new))


@pytest.mark.parametrize("name", ["blend.mps", "bowl.lp"])
def test_a_file_cut_anywhere_is_refused(name, tmp_path):
    text = (FOLDER / name).read_bytes().rstrip()
    for length in range(len(text) - 1, -1, -5):
        (tmp_path / name).write_bytes(text[:length])
        with pytest.raises(apcopt.InputError):
            read_problem(tmp_path / name)


def test_where_solvers_differ_the_reading_is_stated(tmp_path):
    program = read_problem(edited(tmp_path, "blend.mps", " LO BND       low     -7\n", ""))
    assert program.columns["low"].lower == -np.inf
    assert "low is negative" in program.doubts[0]
    program = read_problem(edited(tmp_path, "blend.mps", "RHS       down", "RHS2      down"))
    assert program.rows["down"].upper == 0
    assert "only 'RHS' was used" in program.doubts[0]
