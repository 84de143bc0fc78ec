"""Finding an Ipopt program, and the way through .nl and .sol files, with a stand-in for it."""

import os
import sys

import pyomo.environ as pyo
import pytest
from pytest import approx

from apcopt.errors import InputError, Notice, SolveError
from apcopt.solve.backends.ipopt import Ipopt
from apcopt.solve.runner import Runner

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-in is a script with a #! line")

VERSION = """
import os, pathlib, sys
if sys.argv[1] == "--version":
    sys.exit(print("Ipopt 3.13.2 (x86_64-pc-linux-gnu), ASL(20190605)"))
"""

# Like IDAES's program, it fails unless its own folder is on the library path.
SOLVER = """
import casadi
path = os.environ["DYLD_LIBRARY_PATH" if sys.platform == "darwin" else "LD_LIBRARY_PATH"]
assert path.split(os.pathsep)[0] == os.path.dirname(__file__) and sys.argv[2] == "-AMPL"
assert "max_iter 77" in pathlib.Path("ipopt.opt").read_text()
nl = casadi.NlpBuilder()
nl.import_nl(sys.argv[1])
found = casadi.nlpsol("stand_in", "ipopt", nl)(
    x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub
)
duals, x = (-found["lam_g"]).elements(), found["x"].elements()
counts = [len(duals), len(duals), len(x), len(x)]
lines = ["Ipopt: Optimal Solution Found", "", "Options", 3, 1, 1, 0, *counts, *duals, *x]
text = "\\n".join(map(str, [*lines, "objno 0 0"]))
pathlib.Path(sys.argv[1]).with_suffix(".sol").write_text(text)
print("a banner")
"""


def install(folder, script=VERSION):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "ipopt"
    path.write_text(f"#!{sys.executable}\n{script}", encoding="utf-8")
    path.chmod(0o755)
    return path


@pytest.fixture
def home(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "tools"))
    monkeypatch.delenv("IDAES_DATA", raising=False)
    settings = tmp_path / "solvers.yaml"
    settings.write_text("solvers: {ipopt: {options: {max_iter: 77}}}", encoding="utf-8")
    monkeypatch.setenv("APCOPT_SOLVERS", str(settings))
    return tmp_path


def model(power):
    """The writer puts nonlinear rows and columns first, so here they come last."""
    m = pyo.ConcreteModel()
    m.idle, m.y, m.x = pyo.Var(bounds=(3, 4)), pyo.Var(), pyo.Var(bounds=(0, 9))
    m.room = pyo.Param(initialize=2**power, mutable=True)
    m.line = pyo.Constraint(expr=m.y <= m.x + 1)
    m.curve = pyo.Constraint(expr=m.x**power <= m.room)
    m.gain = pyo.Objective(expr=3 * m.y + m.x, sense=pyo.maximize)
    return m


def test_order_of_discovery(home, monkeypatch):
    assert "inside CasADi" in Ipopt.version({})
    on_path = install(home / "tools")
    assert Ipopt.version({}) == f"3.13.2, from PATH: {on_path}"
    usual = install(home / ".idaes" / "bin")
    assert Ipopt.version({}) == f"3.13.2, from IDAES: {usual}"
    monkeypatch.setenv("IDAES_DATA", str(home / "data"))
    moved = install(home / "data" / "bin")
    assert Ipopt.version({}) == f"3.13.2, from IDAES: {moved}"
    own = install(home / "my solvers")
    for named in (own, own.parent):
        assert Ipopt.version({"executable": named}) == f"3.13.2, from solvers.yaml: {own}"


def test_the_solvers_command_says_which(home, cli):
    install(home / ".idaes" / "bin")
    listed = {row["name"]: row for row in cli("solvers", "--json").json["solvers"]}
    assert "from IDAES" in listed["ipopt"]["detail"]


def test_a_broken_program_is_passed_over_unless_it_was_named(home):
    broken = install(home / ".idaes" / "bin", "raise SystemExit('no libgfortran')")
    with pytest.warns(Notice, match="no libgfortran"):
        assert "inside CasADi" in Ipopt.version({})
    for named in (broken, home / "nothing"):
        with pytest.raises(InputError, match="Correct 'executable'"):
            Ipopt.version({"executable": named})


def test_a_nonlinear_model_through_the_program(home, capfd):
    install(home / ".idaes" / "bin", VERSION + SOLVER)
    runner = Runner(model(3))
    base = runner.solve()
    assert (base.value("x"), base.value("y")) == approx((2, 3))
    assert base.duals.to_dict() == approx({"line": 3, "curve": 4 / 12})
    assert runner.resolve({"room": 27}).objective == approx(15)
    assert capfd.readouterr().out == ""


def test_an_lp_through_the_program(home):
    install(home / ".idaes" / "bin", VERSION + SOLVER)
    base = Runner(model(1), solver="ipopt", reuse=False).solve()
    assert base.duals.to_dict() == approx({"line": 3, "curve": 4})


def test_a_program_that_crashes_is_quoted(home):
    install(home / ".idaes" / "bin", VERSION + "sys.exit('out of memory')")
    with pytest.raises(SolveError, match="out of memory"):
        Runner(model(3)).solve()
