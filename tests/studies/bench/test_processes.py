"""Each solver has a process of its own, so that no fault of one reaches the user or the next."""

import json
import subprocess
import sys

import psutil

# No __main__ guard, a model with a lambda, and solvers defined in the script itself.
SCRIPT = """
import json, os, subprocess, sys
import pandas as pd, pyomo.environ as pyo
import apcopt
from apcopt.solve.backends.highs import Highs

class Chatty(Highs):
    def solve(self, instance):
        print("licensed to nobody", flush=True)
        bytearray(b"x") * 40_000_000
        return super().solve(instance)

class Crashes(Highs):
    calls = 0
    def solve(self, instance):
        self.calls += 1
        if self.calls == 2:
            print("out of memory", flush=True)
            os._exit(7)
        return super().solve(instance)

class Hangs(Highs):
    def solve(self, instance):
        executable = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        with open("pid", "w") as file:
            file.write(str(executable.pid))
        executable.wait()

for backend in (Chatty, Crashes, Hangs):
    apcopt.register_solver(backend.__name__, backend)
model = pyo.ConcreteModel()
model.x, model.least = pyo.Var(), pyo.Param(initialize=1, mutable=True)
model.floor = pyo.Constraint(rule=lambda m: m.x >= m.least)
model.cost = pyo.Objective(expr=model.x)
ballast = bytearray(b"x") * 500_000_000
runs = apcopt.bench(model, pd.DataFrame({"least": [2]}), solver=["Crashes", "Chatty"]).to_dict()
hung = apcopt.bench(model, solver="Hangs", time_limit=0.5).to_dict()
print(json.dumps([*runs["runs"], *hung["runs"], model.x.value]))
"""


def test_a_plain_script_survives_solvers_that_print_crash_and_hang(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0, run.stderr
    chatty, crashes, hangs, value = json.loads(run.stdout)

    assert (chatty["status"], chatty["verified"]) == ("verified", 2)
    assert 20 < chatty["peak_megabytes"] < 500  # the caller's memory is not the solver's
    assert crashes["net_megabytes"] < 10  # nor are the imports
    if sys.platform == "linux":
        assert 39 < chatty["net_megabytes"] < 50
    assert (crashes["status"], crashes["verified"]) == ("crashed", 1)
    assert crashes["reason"] == "its process ended with status 7: out of memory"
    assert hangs["status"] == "hung"
    assert has_ended(int((tmp_path / "pid").read_text(encoding="utf-8")))
    assert value is None  # the user's model was left alone


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
