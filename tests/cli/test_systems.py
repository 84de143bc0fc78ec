"""The command line under Windows' rules, and when a run is cut short."""

import errno
import io
import os
import signal
import subprocess
import sys
from concurrent.futures import process
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.core

from apcopt.cli import main
from apcopt.solve.parallel import workers

ROOT = Path(__file__).parents[2]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text("gains: {T: {F: 1}}\nmvs: {F: {}}\ncvs: {T: {}}\n", "utf-8")
    for day in (1, 2):
        Path(f"{day}.csv").write_text(f"time,F,T\n2026-03-0{day} 06:00,1,2\n", "utf-8")
    return tmp_path


def status(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["apcopt", *arguments])
    monkeypatch.setattr(main.gc, "freeze", lambda: None)
    with pytest.raises(SystemExit) as stop:
        main.main()
    return stop.value.code


def test_on_windows_a_pattern_reaches_history_whole(folder, monkeypatch, capsys):
    monkeypatch.setattr(main, "_WINDOWS", True)
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    assert not status(monkeypatch, "history", "pl*.yaml", "--history", "*.csv")
    assert "2 usable samples" in capsys.readouterr().out


def test_with_no_console_a_run_still_writes_its_folder(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert not status(patch, "audit", "plant.yaml", "--history", "*.csv", "--out", "out")
        assert status(patch, "audit", "absent.yaml") == 2
        sys.stdout.close()
        sys.stderr.close()
    assert (folder / "out" / "report.html").exists()


def test_on_windows_more_jobs_than_it_can_wait_on_are_cut_down(monkeypatch):
    windows = SimpleNamespace(**vars(sys) | {"platform": "win32"})
    monkeypatch.setattr(workers, "sys", windows)
    monkeypatch.setattr(process, "sys", windows)
    with workers.processes(64) as pool:
        assert pool._max_workers == 61


def test_an_init_that_fails_leaves_nothing_and_can_be_tried_again(folder, monkeypatch, cli):
    class FullDisk(io.FileIO):
        def write(self, content):
            super().write(content[:20])
            raise OSError(errno.ENOSPC, "No space left on device")

    Path("gains.csv").write_text(",F\nT,1\n", "utf-8")
    opened = Path.open
    with monkeypatch.context() as patch:
        patch.setattr(
            Path,
            "open",
            lambda path, mode="r", *rest, **more: (
                FullDisk(path, mode) if mode == "xb" else opened(path, mode, *rest, **more)
            ),
        )
        assert "No space left" in cli("init", "gains.csv", "new.yaml").err
    assert cli("init", "gains.csv", "new.yaml").status == 0


TERMINATED = """
import signal, sys
from pathlib import Path
from types import SimpleNamespace
from apcopt.report import folder

def page(*_):
    yield "half"
    signal.raise_signal(signal.SIGTERM)
    yield "the rest"

folder.page = page
result = SimpleNamespace(tables=dict, extra_files=lambda: {"a.txt": b"new"}, inputs=())
folder.write(result, Path(sys.argv[1]))
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_sigterm_leaves_the_output_folder_as_it_was(tmp_path):
    (tmp_path / "a.txt").write_text("old", "utf-8")
    done = subprocess.run([sys.executable, "-c", TERMINATED, tmp_path], cwd=ROOT, check=False)
    assert done.returncode == -signal.SIGTERM
    assert {path.name: path.read_text("utf-8") for path in tmp_path.iterdir()} == {"a.txt": "old"}
