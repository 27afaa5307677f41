"""Run the code blocks of a page of the manual, in order, in the working folder.

Python blocks share a namespace, TOML blocks are whole case files, and of shell blocks the `pymoist` commands count.
Every run is cut to two steps, and a large grid is made small. A comment on the line before a block changes its fate:

    <!-- file: NAME -->       save the block under that name, for a later command to use
    <!-- not run: WHY -->     check its syntax only
"""

import re
import shlex
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI

import pymoist
from pymoist.cli.main import main, parse
from pymoist.inputs.resolve import resolve
from pymoist.running import api

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
MOST_CELLS = 3000
STEPS = 2

BLOCK = re.compile(r"^(?: *<!-- *(.*?) *-->\n+)?( *)```(\w*)\n((?s:.*?))^\2```$", re.MULTILINE)
COMMAND = re.compile(r"(?:\$ +)?(?:\w+=\S* +)*(?:(?:mpiexec|mpirun|srun)\b.*? )?(?:\S*/)?pymoist (.*)")
SCRIPT = re.compile(r"(?:\$ +)?(?:(?:mpiexec|mpirun|srun)\b.*? )?(?:\S*/)?python3? (\w+\.py)\s*(?:#.*)?")


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    text: str
    note: str


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(text.count("\n", 0, match.start(4)), match[3], re.sub(f"(?m)^{match[2]}", "", match[4]), match[1] or "")
        for match in BLOCK.finditer(text)
    ]


def shrunk(experiment):
    mesh = experiment.mesh
    if np.prod(mesh.cells) > MOST_CELLS:
        cells = (*(min(count, 8) for count in mesh.cells[:-1]), min(mesh.cells[-1], 20))
        levels = np.linspace(0, mesh.lengths[-1], cells[-1] + 1)
        mesh = replace(mesh, cells=cells, levels=tuple(levels.tolist()))
    return replace(experiment, mesh=mesh, end=min(experiment.end, STEPS * experiment.dt))


def run_page(page):
    """Run a page's blocks on all ranks. Returns the results of its runs."""
    results, real = [], api.execute

    def execute(experiment, options, *args):
        results.append(real(shrunk(experiment), replace(options, picture=False), *args))
        return results[-1]

    namespace = {"__name__": "__main__"}
    with mock.patch.object(api, "execute", execute):
        for block in blocks(page):
            try:
                _run_block(block, page, namespace)
            except BaseException as error:
                error.add_note(f"in the block at {page.name}, line {block.line}")
                raise
    return results


def _run_block(block, page, namespace):
    skipped = block.note.startswith("not run:")
    name = block.note.removeprefix("file:").strip() if block.note.startswith("file:") else ""
    if name:
        _save(name, block.text)
    if block.language in ("python", "py"):
        code = compile("\n" * block.line + block.text, str(page), "exec")
        if not (skipped or name):
            exec(code, namespace)
    elif block.language == "toml":
        tomllib.loads(block.text)
        if not skipped:
            _save(name or "snippet.toml", block.text)
            pymoist.run(resolve(name or "snippet.toml"), f"snippet_{block.line}")
    elif block.language in ("sh", "bash", "shell", "console"):
        for line in block.text.replace("\\\n", " ").splitlines():
            _run_line(line.strip(), skipped)


def _run_line(line, skipped):
    if (script := SCRIPT.fullmatch(line)) and not skipped and Path(script[1]).exists():
        exec(compile(Path(script[1]).read_text(encoding="utf-8"), script[1], "exec"), {"__name__": "__main__"})
    if command := COMMAND.fullmatch(line):
        arguments = shlex.split(re.split(r" (?:[|;&>]|2>)", command[1])[0], comments=True)
        if {"--help", "-h", "--version"} & set(arguments):
            return
        options = parse(arguments)
        if not skipped and options.command in ("run", "plot", "cases"):
            # PETSc's options would outlast the command in this process, and a page may run one case several ways.
            arguments = arguments[: arguments.index("--")] if "--" in arguments else arguments
            if options.command == "run" and not (options.restart or options.out):
                arguments.append("--overwrite")
            if options.command == "run" or MPI.COMM_WORLD.rank == 0:
                assert main(arguments) == 0, f"failed: {line}"


def _save(name, text):
    if MPI.COMM_WORLD.rank == 0:
        Path(name).write_text(text, encoding="utf-8")
    MPI.COMM_WORLD.barrier()
