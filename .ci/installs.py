"""Install the last commit in new environments outside the checkout, and run every example there.

    python .ci/installs.py [wheel] [sdist] [git] [--python PATH] [--lowest]

`--lowest` takes the lowest versions that setup.cfg allows, and runs the tests too.
"""

import argparse
import configparser
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WAYS = ("wheel", "sdist", "git")


def run(*command: object, cwd: Path, **variables: str) -> str:
    environment = {**os.environ, **variables}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{(done.stdout + done.stderr).decode(errors='replace')}")
    return done.stdout.decode(errors="replace")


def environment(python: str, folder: Path) -> Path:
    run(python, "-m", "venv", folder, cwd=folder.parent)
    return folder / ("Scripts" if os.name == "nt" else "bin")


def sources(python: str, scratch: Path) -> dict[str, str]:
    """The wheel is built from the sdist, so a file that either lacks shows."""
    run("git", "clone", ROOT, "clone", cwd=scratch)
    builder = environment(python, scratch / "builder") / "python"
    run(builder, "-m", "pip", "install", "build", cwd=scratch)
    run(builder, "-m", "build", "--outdir", "dist", "clone", cwd=scratch)
    return {
        "wheel": str(next(scratch.glob("dist/*.whl"))),
        "sdist": str(next(scratch.glob("dist/*.tar.gz"))),
        "git": f"git+{ROOT.as_uri()}",
    }


def lowest_versions() -> list[str]:
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    lines = setup["options"]["install_requires"] + setup["options.extras_require"]["test"]
    return [line.replace(">=", "==") for line in lines.split()]


def run_examples(scripts: Path, folder: Path) -> int:
    """With an ASCII console, as the least that a user may have."""
    console = {"PYTHONIOENCODING": "ascii", "PYTHONUTF8": "0"}
    listed = json.loads(run(scripts / "apcopt", "examples", "--json", cwd=folder))["examples"]
    runs = [(study, row["name"]) for row in listed for study in row["studies"].split(", ")]
    for study, name in [*runs, ("bench", "shell")]:
        out = folder / f"{study}-{name}"
        printed = run(scripts / "apcopt", study, name, "--out", out, cwd=folder, **console)
        if not (printed.strip() and (out / "report.html").is_file()):
            sys.exit(f"apcopt {study} {name} gave no answer")
    return len(runs) + 1


def run_plug_in(scripts: Path, clone: Path, folder: Path) -> None:
    run(scripts / "python", "-m", "pip", "install", clone / "examples" / "boilers", cwd=folder)
    found = json.loads(run(scripts / "apcopt", "boilers", "--json", "--out", "steam", cwd=folder))
    page = (folder / "steam" / "report.html").read_text(encoding="utf-8")
    listed = "boilers" in run(scripts / "apcopt", "--help", cwd=folder)
    written = '"type":"bar"' in page and (folder / "steam" / "boilers.csv").is_file()
    if not (listed and written and found["kind"] == "boilers"):
        sys.exit("the boilers plug-in lacks its command, its table or its figure")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ways", nargs="*", default=WAYS, help=f"any of {', '.join(WAYS)}")
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--lowest", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        found = sources(options.python, scratch)
        for way in options.ways:
            scripts = environment(options.python, scratch / way)
            pins = lowest_versions() if options.lowest else []
            run(scripts / "python", "-m", "pip", "install", found[way], *pins, cwd=scratch)
            print(f"{way}: {run_examples(scripts, scratch / way)} studies ran", flush=True)
            run_plug_in(scripts, scratch / "clone", scratch / way)
            if options.lowest:
                print(run(scripts / "python", "-m", "pytest", "-q", cwd=scratch / "clone"))


if __name__ == "__main__":
    main()
