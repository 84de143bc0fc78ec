import errno
import os
from pathlib import Path

import pandas as pd
import pytest

from apcopt.errors import InputError
from apcopt.report import folder as module


@pytest.fixture
def run(plain):
    def make(value, stems="ab", **fields):
        return plain(files={stem: pd.DataFrame({"x": [value]}) for stem in stems}, **fields)

    return make


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_it_makes_the_folder_and_replaces_only_its_own_files(run, tmp_path):
    folder = tmp_path / "new" / "März"
    run(1).write(folder)
    (folder / "mine.txt").write_bytes(b"kept")
    written = run(2).write(folder)
    assert written == [folder / name for name in ("a.csv", "b.csv", "report.html")]
    found = contents(folder)
    assert set(found) == {"a.csv", "b.csv", "report.html", "mine.txt"}
    assert (found["a.csv"], found["mine.txt"]) == (b"x\n2\n", b"kept")
    assert written[0].stat().st_mode == (folder / "mine.txt").stat().st_mode


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failure_while_writing_changes_nothing(run, tmp_path, monkeypatch, fault, raised):
    run(1).write(tmp_path)
    before = contents(tmp_path)

    def half_a_page(*_):
        yield "<html>"
        raise fault

    monkeypatch.setattr(module, "page", half_a_page)
    with pytest.raises(raised):
        run(2).write(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("done", [False, True])
@pytest.mark.parametrize("step", range(7))  # three files step aside, and four move in
def test_ctrl_c_at_any_move_brings_the_earlier_files_back(run, tmp_path, monkeypatch, step, done):
    run(1).write(tmp_path)
    before = contents(tmp_path)
    replace, count = Path.replace, iter(range(99))

    def interrupted(source, target):
        if next(count) != step:
            return replace(source, target)
        if done:
            replace(source, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(2, "cab").write(tmp_path)
    assert contents(tmp_path) == before


def test_a_file_open_in_excel_is_named_and_nothing_changes(run, tmp_path, monkeypatch):
    run(1).write(tmp_path)
    before = contents(tmp_path)
    replace = Path.replace

    def as_on_windows(source, target):
        if "b.csv" in (source.name, target.name):
            raise PermissionError(errno.EACCES, "being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(InputError, match=r"b\.csv .*Excel.*Close it"):
        run(2).write(tmp_path)
    assert contents(tmp_path) == before


def test_an_input_is_never_replaced_however_its_path_is_spelt(run, tmp_path, monkeypatch):
    (tmp_path / "b.csv").write_bytes(b"my gains")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"b\.csv is an input.*another folder"):
        run(1, inputs=(Path("gone.yaml"), Path("b.csv"))).write(tmp_path / ".." / tmp_path.name)
    assert contents(tmp_path) == {"b.csv": b"my gains"}


def test_places_that_cannot_take_the_output(run, tmp_path):
    (tmp_path / "file").write_bytes(b"")
    (tmp_path / "report.html").mkdir()
    for folder, words in [
        (tmp_path / "file", "this is a file"),
        (tmp_path / "file" / "below", "cannot write there"),
        (tmp_path, "report.html is a folder"),
    ]:
        with pytest.raises(InputError, match=words):
            run(1).write(folder)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "report.html"]


def test_a_read_only_file_is_kept(run, tmp_path, monkeypatch):
    run(1).write(tmp_path)
    monkeypatch.setattr(os, "access", lambda path, _: path.name != "a.csv")  # root may write all
    with pytest.raises(InputError, match=r"a\.csv is read-only"):
        run(2).write(tmp_path)
