"""The stability sweep: the growth of the fastest small disturbance, from the eigenvalues of the step.

python jobs/stability.py [periodic walls open hill cliff sphere rotating] [--set NAME=VALUE ...]
"""

import argparse
import ast
import itertools
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from sweep import MESHES, SPACINGS, growth_in, settings_of  # type: ignore[import-not-found]

NEUTRAL = 1e-4  # a step; differences of the step resolve no less where eigenvalues are repeated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("meshes", nargs="*", default=list(MESHES))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting of the Scheme")
    args = parser.parse_args()
    scheme = {name: ast.literal_eval(value) for name, _, value in (each.partition("=") for each in args.set)}
    print("| Mesh | Spacings | Degree | Predictor | Wind | Step | Growth a step |\n|---|---|---|---|---|---|---|")
    count, degrees = 0, (0,) if scheme.get("transport") == "finite_volume" else (0, 1)
    for mesh, spacing, degree, predictor in itertools.product(args.meshes, SPACINGS, degrees, ("quick", "full")):
        for wind, dt in settings_of(mesh, spacing, **scheme):
            count += 1
            if (found := growth_in(mesh, spacing, degree, wind, dt, predictor=predictor, **scheme)) > NEUTRAL:
                row = mesh, spacing, degree, predictor, f"{wind:g}", f"{dt:.0f}", f"{found:.1e}"
                print("", *row, "", sep=" | ", flush=True)
    print(f"Of {count} settings, those not listed grow by less than {NEUTRAL:g} a step.")


if __name__ == "__main__":
    main()
