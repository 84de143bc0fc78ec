"""Studies from other packages."""

import shutil
import tomllib
from pathlib import Path

import pytest

BOILERS = Path(__file__).parents[2] / "examples" / "boilers"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leave on the path what pip would: a folder of metadata with its entry points."""

    def package(**points):
        info = tmp_path / "other-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Name: other\nVersion: 1.0\n", encoding="utf-8")
        lines = ["[apcopt.studies]", *(f"{name} = {value}" for name, value in points.items())]
        (info / "entry_points.txt").write_text("\n".join(lines), encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)

    return package


def test_the_boilers_have_a_command_a_table_and_a_figure(install, tmp_path, cli):
    project = tomllib.loads((BOILERS / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    shutil.copytree(BOILERS / "boilers", tmp_path / "boilers")
    install(**project["entry-points"]["apcopt.studies"])
    assert "Which boilers" in cli("--help").out
    found = cli("boilers", "--json", "--out", tmp_path / "out").json
    # B1 is full; B2 makes the other 60 at 22 + 2 × 0.05 × 60, against B1's 18 + 2 × 0.02 × 60.
    assert found["steam_price"] == pytest.approx(28)
    assert found["boilers"][0]["price"] == pytest.approx(28 - 20.4)
    assert (tmp_path / "out" / "boilers.csv").is_file()
    assert '"type":"bar"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


FAULTS = {
    "raises": "raise RuntimeError('two\\nlines')",
    "exits": "raise SystemExit(1)",
    "lacks": "",
    "no_function": "command = 3",
    "odd_option": "def command(size: list[list[int]]): ...",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_plug_in_gets_one_line_and_stops_nothing_else(fault, install, tmp_path, cli):
    (tmp_path / f"plug_{fault}.py").write_text(FAULTS[fault], encoding="utf-8")
    install(broken=f"plug_{fault}:command", target=f"plug_{fault}:command")
    usage, own = cli("--help"), cli("broken")
    assert usage.status == 0 and "audit" in usage.out and "broken" not in usage.out
    assert own.status == 2 and own.err == usage.err
    assert own.err.count("\n") == 1 and "'broken'" in own.err and "uninstall other" in own.err
    ours = cli("target", "debutanizer", "--json")
    assert ours.json["kind"] == "target" and "broken" not in ours.err
