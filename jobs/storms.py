"""Run the storms of docs/validation.md, or resume them; print their figures and draw their pictures.

    [mpiexec -n N] python jobs/storms.py [NAME ...] [--cm1 EXECUTABLE] [--out DIR] [--pictures DIR]

With --cm1, your own serial build of CM1 also runs all but open_sides, from copies of its config_files.
On one core each supercell and bomex take about ten minutes in either model, and the others a few.
"""

from functools import partial

from squall_lines import line, open_sides
from studies import Study, parser_for, run_studies
from supercells import closure, conversions, supercell
from trade_cumulus import bomex


def main() -> None:
    studies: dict[str, Study] = {name: partial(supercell, name) for name in ("warm", "ice")}
    studies |= {each.__name__: each for each in (conversions, closure, line, open_sides, bomex)}
    run_studies(parser_for(__doc__), studies, "runs/storms")


if __name__ == "__main__":
    main()
