"""Every command that only reads a store has a Python function, which gives the same numbers."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sweep
from support import cli, small, write_toml
from sweep._cli import _COMMANDS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]

WRITING = {"init", "run", "resume", "submit", "cancel", "paper"}
UPKEEP = {"verify", "merge", "export"}
COMPARED_HERE = {"errors", "rates", "compare", "profile", "status", "plot", "plan", "report"}

# Each command that prints a table, with the Python that gives its results.
TABLES = {
    "errors": sweep.errors,
    "rates --error w1": lambda store: sweep.rates(store, "w1"),
    "rates --error l2 --local --t 0.5": lambda store: sweep.local_orders(store, "l2", t=0.5),
    "compare noise --t 0.5": lambda store: sweep.compare(store, "noise", t=0.5),
}


@pytest.fixture
def plain(few_particles):
    path, _ = few_particles
    return path


def test_every_reading_command_has_a_function_that_is_compared_here():
    reading = {command.__name__ for command in _COMMANDS} - WRITING - UPKEEP
    assert reading == COMPARED_HERE
    assert reading <= set(sweep.__all__)


@pytest.mark.parametrize("command", TABLES)
def test_a_table_has_the_commands_text_and_numbers(two_noises, command):
    name, *options = command.split()

    def printed(format):
        return cli(name, two_noises, *options, "--format", format).stdout.removesuffix("\n")

    table = sweep.table(TABLES[command](two_noises))
    assert str(table) == printed("table")
    assert table.to_markdown() == printed("markdown")
    assert table.to_latex() == printed("latex")

    records = json.loads(printed("json"))
    rivals = [record for record in records if record.get("verdict") != "baseline"]
    ours = table.to_pandas().select_dtypes("number")
    theirs = pd.DataFrame(rivals)[list(ours)]
    assert np.isfinite(ours).any().sum() > len(["N", "h", "nu", "runs"])
    np.testing.assert_array_equal(ours.astype(float), theirs.astype(float))


def test_a_profile_has_the_commands_numbers(plain):
    theirs = list(csv.DictReader(cli("profile", plain, "--N", 12).stdout.splitlines()))
    ours = sweep.profile(plain, N=12)
    for name in "x", "mean", "low", "high", "exact":
        np.testing.assert_array_equal(ours[name], [float(row[name]) for row in theirs])


def test_a_status_has_the_commands_numbers(plain):
    theirs = json.loads(cli("status", plain, "--json").stdout)
    ours = sweep.status(plain)
    assert ours.batches_done == 12
    assert {key: getattr(ours, key) for key in theirs} == theirs


def test_a_plan_has_the_commands_counts(tmp_path, brief_plans, no_new_cluster):
    file = write_toml(tmp_path / "s.toml", small(N=5, h=0.5, runs=8, batch_size=4))
    theirs = json.loads(cli("plan", file, "--store", tmp_path / "s.zarr", "--json").stdout)
    ours = sweep.plan(file, tmp_path / "s.zarr")
    assert ours.batches == 2
    # The times and the memory are measured afresh by each call.
    for key in "equation", "cells", "batches", "batch_size", "store_files":
        assert getattr(ours, key) == theirs[key]


def test_a_plot_has_the_commands_points(plain, tmp_path, monkeypatch):
    def points(ax):
        return [line.get_xydata().tolist() for line in ax.lines]

    saved = []
    save = Figure.savefig

    def save_and_keep(figure, *arguments, **options):
        saved.append(points(figure.axes[0]))
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", save_and_keep)
    cli("plot", plain, "errors", "--error", "w1", "-o", tmp_path / "errors.svg")
    ax = Figure().add_subplot()
    sweep.plot.errors(plain, "w1", ax=ax)
    assert points(ax)
    np.testing.assert_equal(points(ax), saved[-1])


def test_a_report_has_the_commands_tables(plain, tmp_path):
    cli("report", plain, "-o", tmp_path / "theirs.html")
    sweep.report(plain, tmp_path / "ours.html")

    def cells(name):
        return re.findall(r"<td.*?</td>", (tmp_path / name).read_text("utf-8"))

    assert any(re.search(r"0\.\d\d", cell) for cell in cells("ours.html"))
    assert cells("ours.html") == cells("theirs.html")
