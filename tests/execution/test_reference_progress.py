"""A reference that takes long says so while it is being solved."""

import io
import json
import sys
import threading

import pytest

import sweep
from support import cli, small
from sweep import _progress
from sweep._execution import references
from sweep._model.reference import solve

PATIENCE = 60  # seconds, after which a line that never came fails the test


@pytest.fixture
def slow_references(monkeypatch):
    """Each solution in this process waits until progress is drawn while it is under way."""
    drawn = threading.Event()
    text_so_far = _progress.Solving._text_so_far
    best_solutions = solve._best_solutions

    def announcing(progress):
        text = text_so_far(progress)
        drawn.set()
        return text

    def waiting(*arguments):
        for _ in range(2):  # The first text may have been made before this solution began.
            drawn.clear()
            assert drawn.wait(PATIENCE)
        return best_solutions(*arguments)

    monkeypatch.setattr(_progress, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(_progress, "_LOG_INTERVAL", 0.01)
    monkeypatch.setattr(_progress.Solving, "_text_so_far", announcing)
    monkeypatch.setattr(solve, "_best_solutions", waiting)


def tiny(sigma, **changes):
    return small(runs=2, grid={"N": 5, "h": 1, "sigma": sigma}, **changes)


def test_a_run_counts_its_references(slow_references, tmp_path, capsys):
    sweep.run(tiny([1, 2]), tmp_path / "store")
    printed = capsys.readouterr()
    assert "Solving 2 references: 0 done" in printed.err
    assert "Solving 2 references: 1 done" in printed.err
    assert "Solved 2 references in 0:" in printed.err
    assert printed.out == ""


def test_references_on_workers_are_shown(client, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(_progress, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(references, "_CLOSED_FORM", references._SOLVER)
    sweep.run(tiny([1, 2]), tmp_path / "store", client, engine="numpy")
    assert "Solved 2 references" in capsys.readouterr().err


def test_direct_calls_show_their_reference(slow_references, capsys):
    sweep.reference({}, nu=0.5).cdf(0.5, 0)
    sweep.mean_field_error({}, h=1, sigma=2)
    printed = capsys.readouterr().err
    assert "Solving the reference at nu = 0.5 and t = 0.5" in printed
    assert "Solving the reference at sigma = 2 " in printed


@pytest.mark.slow
def test_a_plan_shows_its_reference_beside_valid_json(slow_references, brief_plans, tmp_path):
    (tmp_path / "study.toml").write_text("runs = 2\ngrid = {N = 5, h = 1, nu = [0.5, 2]}\n")
    answer = cli("plan", "study.toml", "--json", "--engine", "numpy", cwd=tmp_path)
    assert "Solving the reference at nu = 0.5:" in answer.stderr
    assert "Solving the reference at nu = 2:" in answer.stderr
    assert json.loads(answer.stdout)["batches"] > 0


def test_a_run_without_progress_is_silent(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(_progress, "_SILENT_SECONDS", 0)
    sweep.run(tiny(1), tmp_path / "store", progress=False)
    assert capsys.readouterr() == ("", "")


def test_a_quick_reference_is_not_mentioned(capsys):
    sweep.reference({}, sigma=1).cdf(1, 0)
    assert capsys.readouterr() == ("", "")


def test_a_refused_reference_is_not_called_solved(slow_references, tmp_path, capsys):
    spec = tiny(1, measure={"test_functions": {"root": "sqrt(x)"}})
    with pytest.raises(sweep.InputError, match="not finite"):
        sweep.run(spec, tmp_path / "store")
    printed = capsys.readouterr().err
    assert "Solving the reference at sigma = 1" in printed
    assert "Solved" not in printed


def test_a_terminal_shows_brackets_in_a_label_as_text(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    with _progress.drawing(visible=True) as (draw, _):
        draw(0, "step = [/mine]")
    assert "step = [/mine]" in terminal.getvalue()
