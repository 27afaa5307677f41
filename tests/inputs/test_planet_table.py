"""[planet] in the case file of a slice."""

import pytest
from released import assert_told, notices
from runs import run

from pymoist.inputs.resolve import resolve

SLICE = 'cells = [4, 4]\ndt = 1\nend = 0\n[mesh]\nsize = [8e3, 8e3]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'


@pytest.mark.parametrize(
    "keys, told",
    [("rotation = 1e-4\nradius = 6e6", ["rotation under [planet]", "radius under [planet]"]), ("gravity = 9.8", [])],
)
def test_what_only_a_sphere_takes_gets_a_notice(tmp_path, capsys, keys, told):
    (tmp_path / "a.toml").write_text(f"{SLICE}[planet]\n{keys}")
    run(resolve(tmp_path / "a.toml"), tmp_path / "run")
    assert_told(notices(capsys.readouterr().err), told)
