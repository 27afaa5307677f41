"""The progress bar on a terminal."""

import sys

import pytest

from pymoist.reporting import log

ROW = {"step": 5, "time": 10.0, "courant": 0.5, "substeps": 1, "w_min": -2.0, "w_max": 1.0, "linear_iterations": 3}


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(log, "on_terminal", lambda: True)
    monkeypatch.setattr(log, "REDRAW_SECONDS", 0)
    shown = log.Log(rank=0)
    shown.start(0, 10)
    return shown


@pytest.mark.parametrize("columns", [40, 100])
def test_the_bar_keeps_to_one_line_and_gives_way_to_a_notice(terminal, columns, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(columns))
    terminal.progress(5, ROW)
    terminal.notice("look")
    terminal.progress(6, ROW)
    *_, bar, blank, last = (both := capsys.readouterr().out.split("note: look\n"))[0].split("\r")
    assert bar.startswith(" 50%  t 10 s  Courant 0.50  max|w| 2") and len(bar) == columns - 1
    assert blank == " " * len(bar) and not last
    assert " 60%" in both[1] and "\n" not in "".join(both)
    terminal.erase()


def test_a_step_between_two_drawings_does_not_touch_the_bar(terminal, monkeypatch, capsys):
    monkeypatch.setattr(log, "REDRAW_SECONDS", float("inf"))
    monkeypatch.setitem(sys.modules, "tqdm", None)
    terminal.progress(5, ROW)
    assert not capsys.readouterr().out


def test_a_long_run_gives_its_time_in_days(terminal, capsys):
    terminal.progress(5, ROW | {"time": 1.08e6})
    terminal.erase()
    assert " 50%  t 12.5 d  Courant" in capsys.readouterr().out
