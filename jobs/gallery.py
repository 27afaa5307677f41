"""Run and time the commands of docs/gallery.md, and make its pictures.

    python jobs/gallery.py [CASE ...] [--ranks 2] [--out DIR] [--pictures DIR]

The default is every case, which takes two cores an hour and a half. The files that the commands of dephy and forecast
name must be in the working folder. A time is the wall time of one whole command, so use an idle machine.
"""

import argparse
import json
import re
import shlex
import sys
from pathlib import Path

from options import PYMOIST, count, markdown_table, processor, small_copy
from peer_benchmark import BenchmarkError
from time_to_solution import timed

PAGE = Path(__file__).parents[1] / "docs/gallery.md"
PIXELS = 1100


def commands() -> dict[str, list[str]]:
    """Each case's words after `pymoist run`."""
    found = re.findall(r"<br>`pymoist run ([^`]+)`", PAGE.read_text(encoding="utf-8"))
    return {words[0]: words for words in map(shlex.split, found)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="a name from `pymoist cases`")
    parser.add_argument("--ranks", type=count, default=2, help="under $MPIEXEC or mpiexec (default: 2)")
    parser.add_argument("--out", type=Path, default=Path("runs/gallery"), help="default: runs/gallery")
    parser.add_argument("--pictures", type=Path, help="folder for the pictures (default: OUT/pictures)")
    args, known = parser.parse_args(), commands()
    if unknown := set(args.cases) - set(known):
        parser.error(f"the gallery has no case {min(unknown)}")
    pictures = args.pictures or args.out / "pictures"
    pictures.mkdir(parents=True, exist_ok=True)
    names, rows = args.cases or list(known), []
    for name in names:
        folder = args.out / name
        try:
            seconds, _ = timed([*PYMOIST, "run", *known[name], "--out", str(folder), "--overwrite"], ".", args.ranks)
        except BenchmarkError as error:
            print(f"gallery.py: {name}: {error}", file=sys.stderr)
            continue
        print(f"{name}: {seconds:.1f} s", flush=True)
        small_copy(folder / "overview.png", pictures / f"{name}.png", PIXELS)
        summary = json.loads((folder / "summary.json").read_text())
        megabytes = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
        rows.append({"case": name, "seconds": seconds, "steps": summary["steps"], "MB of files": megabytes})
    if rows:
        print(f"\nOn {args.ranks} ranks of {processor()}:\n\n{markdown_table(rows)}")
    return int(len(rows) < len(names))


if __name__ == "__main__":
    sys.exit(main())
