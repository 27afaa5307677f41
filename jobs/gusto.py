"""Compare pymoist with fields that Gusto, the paper's own code, has computed.

    python jobs/gusto.py FOLDER [--out DIR]

Each HDF5 file in FOLDER holds one of Gusto's runs. Its attribute `arguments` has the words of `pymoist run` for the
same set-up, and `time` has some times of output. Each array in the group `fields` has a variable of fields.nc at those
times, less its mean along x. The table gives the relative L2 difference of the worst variable at the worst time.
"""

import argparse
import shlex
import sys
from pathlib import Path

import h5py
import numpy as np
import xarray
from options import PYMOIST, markdown_table
from peer_benchmark import BenchmarkError, execute
from studies import Row


def compare(path: Path, out: Path) -> Row:
    with h5py.File(path) as file:
        words, times = shlex.split(file.attrs["arguments"]), file["time"][()]
        theirs = {name: frames[()] for name, frames in file["fields"].items()}
    words += ["--set", "continuity=paper", "--out", str(out / path.stem), "--overwrite", "--no-picture"]
    execute([*PYMOIST, "run", *words], ".")
    differences = {}
    with xarray.open_dataset(out / path.stem / "fields.nc", decode_times=False) as fields:
        ours = fields[list(theirs)].sel(time=times, method="nearest", tolerance=1e-6)
        for name, frames in theirs.items():
            errors = (ours[name] - ours[name].mean("x")).values - frames
            differences[name] = np.max(_sizes(errors) / _sizes(frames))
    worst = max(differences, key=lambda name: np.nan_to_num(differences[name], nan=np.inf))
    return {"file": path.stem, "worst variable": worst, "difference": f"{differences[worst]:.1e}"}


def _sizes(frames: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(frames.reshape(len(frames), -1), axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="Gusto's runs, as .h5 files")
    parser.add_argument("--out", type=Path, default=Path("runs/gusto"), help="default: runs/gusto")
    args = parser.parse_args()
    if not (paths := sorted(args.folder.glob("*.h5"))):
        parser.error(f"{args.folder} holds no .h5 file")
    try:
        print(markdown_table([compare(path, args.out) for path in paths]))
    except (BenchmarkError, OSError) as error:
        sys.exit(f"gusto.py: {error}")


if __name__ == "__main__":
    main()
