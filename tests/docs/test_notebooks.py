"""The notebooks run, cut down as the manual's commands are, and are stored without their outputs."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from commands import ROOT, small_runs

import pymoist as pm

NOTEBOOKS = sorted(ROOT.glob("examples/*.ipynb"))


def code_cells(notebook):
    return [cell for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_no_output_is_stored(notebook):
    assert [cell["id"] for cell in code_cells(notebook) if cell["outputs"] or cell["execution_count"]] == []


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.long
def test_the_notebook_runs_and_draws(notebook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pm.Model, "advance", lambda model, duration: model.step())
    namespace, drawn = {}, 0
    with small_runs() as results:
        for cell in code_cells(notebook):
            exec(compile("".join(cell["source"]), f"{notebook.name}, {cell['id']}", "exec"), namespace)
            drawn += len(plt.get_fignums())
            plt.close("all")
    assert drawn >= 3
    for result in results:
        assert np.isfinite(list(result.summary["extrema"].values())).all()
