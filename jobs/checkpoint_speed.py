"""Time the writing and reading of a checkpoint against a plain copy of as many bytes.

    mpiexec -n 2 python jobs/checkpoint_speed.py [--cells 128,128,128] [--folder DIR]

The four are timed in turn, several times over. Writing waits for the disk, and is set against a copy that does too.
Reading finds the file in the page cache, and is set against a copy that does not wait.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from pymoist.parallel.startup import start_mpi, start_petsc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", default="128,128,128", help="of moist_bubble_3d")
    parser.add_argument("--folder", type=Path, default=Path(), help="on the file system to measure")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--writers", choices=("all", "first"), default="all")
    args = parser.parse_args()
    start_petsc()
    comm = start_mpi().COMM_WORLD

    import h5py

    from pymoist.initial.state import initial_state
    from pymoist.inputs.resolve import resolve
    from pymoist.output.checkpoint import read_fields, read_header, write_checkpoint
    from pymoist.output.checkpoint.saved import saved_fields
    from pymoist.output.disk import on_root, sync
    from pymoist.spaces import Domain

    case = resolve("moist_bubble_3d", cells=args.cells)
    domain = Domain(case.mesh, case.degree, comm)
    state, reference = initial_state(domain, case.atmosphere, case.perturbations)
    fields = saved_fields(state, reference, reference)
    folder = Path(on_root(comm, args.folder, lambda: tempfile.mkdtemp(prefix="checkpoint_speed.", dir=args.folder)))
    path, twin = folder / "checkpoint.h5", folder / "copy"

    def copy(wait: bool) -> None:
        shutil.copyfile(path, twin)
        if wait:
            sync(twin)

    def seconds(action: Callable[[], None], stale: Path) -> float:
        on_root(comm, stale, lambda: stale.unlink(missing_ok=True))
        on_root(comm, folder, lambda: sync(folder))
        comm.Barrier()
        began = time.perf_counter()
        action()
        comm.Barrier()
        return time.perf_counter() - began

    actions: dict[str, tuple[Callable[[], None], Path]] = {
        "write": (lambda: write_checkpoint(path, comm, fields, {}, args.writers == "first"), path),
        "copy and fsync": (lambda: on_root(comm, twin, lambda: copy(True)), twin),
        "read": (lambda: read_fields(path, comm, fields, on_root(comm, path, lambda: read_header(path))), twin),
        "copy": (lambda: on_root(comm, twin, lambda: copy(False)), twin),
    }
    try:
        rounds = [{name: seconds(*action) for name, action in actions.items()} for _ in range(args.repeats)]
        megabytes = on_root(comm, path, lambda: path.stat().st_size / 1e6)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder)
    if comm.rank == 0:
        kind = "parallel" if h5py.get_config().mpi else "serial"
        print(f"{args.cells} cells, {megabytes:.1f} MB, {comm.size} ranks, {kind} h5py; medians of {args.repeats}")
        for names in (("write", "copy and fsync"), ("read", "copy")):
            own, plain = (1e3 * statistics.median(each[name] for each in rounds) for name in names)
            print(f"{names[0]:5} {own:7.1f} ms   {names[1]:14} {plain:7.1f} ms   ratio {own / plain:.2f}")


if __name__ == "__main__":
    main()
