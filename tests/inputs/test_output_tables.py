"""[[outputs]] in case files."""

import pytest

import pymoist as pm
from pymoist.inputs.resolve import resolve
from pymoist.output.settings import case_text

NAMED = 'case = "supercell"\n'
DESCRIBED = 'cells = [4, 4]\ndt = 1\nend = 2\n[mesh]\nsize = [8e3, 8e3]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'
TABLES = """
[[outputs]]
name = "plan"
variables = ["w", "T"]
every = "1min"
z = ["1km", 3000]
precision = "single"

[[outputs]]
name = "all"
mean = true
"""


def resolved(tmp_path, text, *assignments):
    (tmp_path / "case.toml").write_text(text)
    return resolve(tmp_path / "case.toml", assignments=assignments)


@pytest.mark.parametrize("head", [NAMED, DESCRIBED])
def test_tables_give_outputs_and_the_saved_case_repeats_them(tmp_path, head):
    experiment = resolved(tmp_path, head + TABLES, "outputs.2.x=2km,1km", "outputs.2.variables=u,w")
    assert experiment.outputs == [
        pm.Output("plan", ["w", "T"], every=60, z=[1000, 3000], precision="single"),
        pm.Output("all", ["u", "w"], mean=True, x=[2000, 1000]),
    ]
    again = resolved(tmp_path, case_text(experiment))
    assert again.outputs == experiment.outputs and again.settings == experiment.settings


def test_a_script_keeps_its_outputs_and_its_own_setting_of_that_name(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import pymoist as pm\nfrom runs import storm\n"
        "def experiment(outputs: int = 1):\n    return storm(outputs=[pm.Output(f'o{n}') for n in range(outputs)])\n"
    )
    experiment = resolved(tmp_path, 'case = "mine.py"\noutputs = 2\n')
    assert len(resolved(tmp_path, case_text(experiment)).outputs) == 2


@pytest.mark.parametrize("head", [NAMED, DESCRIBED])
@pytest.mark.parametrize(
    "text, assignments, message",
    [
        ('[outputs]\nname = "a"', [], r"under the heading \[\[outputs\]\]"),
        ("[[outputs]]\nz = 5", [], "number 1 needs a name"),
        (TABLES + "variable = 'w'", [], "number 2 has no setting 'variable' .did you mean 'variables'"),
        (TABLES + "end = 5", [], "end stands under .*number 2; move it above the first heading"),
        (TABLES + "start = 'a.nc'", [], "start stands under .*number 2; move it above the first heading"),
        (TABLES + "z = 'high'", [], "number 2: z of output 'all' must be a length"),
        (TABLES + "x = 1e9", [], "outside the domain"),
        (TABLES, ["outputs.3.every=5"], "write outputs.N.KEY"),
    ],
)
def test_mistakes_are_named(tmp_path, head, text, assignments, message):
    with pytest.raises(pm.InputError, match=message):
        resolved(tmp_path, head + text, *assignments)


def test_a_start_under_any_other_heading_is_named_too(tmp_path):
    with pytest.raises(pm.InputError, match=r"start stands under \[atmosphere\]"):
        resolved(tmp_path, DESCRIBED + "start = 'a.nc'")
