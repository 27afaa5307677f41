"""The benchmark of checkpoints runs, and leaves nothing behind."""

import re
from pathlib import Path

from launch import launch_python


def test_the_benchmark_gives_both_ratios(tmp_path):
    job = Path(__file__).parents[2] / "jobs/checkpoint_speed.py"
    options = ["--cells", "6,4,5", "--repeats", "2", "--writers", "first", "--folder", tmp_path]
    finished = launch_python(job, ranks=2, args=options)
    assert finished.returncode == 0, finished.stderr
    assert re.findall(r"^(\w+) .* ratio \d", finished.stdout, re.MULTILINE) == ["write", "read"]
    assert not list(tmp_path.iterdir())
