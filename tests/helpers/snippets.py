"""Run the code blocks of a page of the manual, in order, in the working folder, and then the commands in its prose.

Python blocks share a namespace, and TOML blocks are whole case files. A command of the project runs in any other block,
except one of `math`, which is an equation.
In prose, one with options runs too, or is only parsed if it has a placeholder. A comment may precede a block:

    <!-- file: NAME -->       save the block under that name, for a later command to use
    <!-- not run: WHY -->     check its syntax only; test_docs.py lists those that may
"""

import re
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from commands import ROOT, run_command, small_runs
from mpi4py import MPI

import pymoist
from pymoist.inputs.resolve import resolve

PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]

BLOCK = re.compile(r"^(?: *<!-- *(.*?) *-->\n+)?( *)```(\w*)\n((?s:.*?))^\2```$", re.MULTILINE)
PLACEHOLDER = re.compile(r"\.\.\.|…|[ =][A-Z]+\b(?!=)")
# What no test can run: it installs, or is this test suite, or needs a cluster's own tools.
FOREIGN = re.compile(
    r"(?:\w+=\S* +)*(?:\S*/)?(?:make|pip|sudo apt-get|python3 -m venv|module|lfs|scancel|export) .*|#.*|"
)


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


def run_page(page):
    """Run a page on all ranks. Returns the results of the runs that it made in this process."""
    namespace = {"__name__": "__main__"}
    with small_runs() as results:
        for block in blocks(page):
            with _noting(f"in the block at {page.name}, line {block.line}"):
                _run_block(block, page, namespace)
        for span in re.findall(r"`([^`]+)`", BLOCK.sub("", page.read_text(encoding="utf-8"))):
            if re.search(r"\s-", span):
                with _noting(f"in `{span}`"):
                    run_command(" ".join(span.split()), only_parse=bool(PLACEHOLDER.search(span)))
    return results


@contextmanager
def _noting(place):
    try:
        yield
    except BaseException as error:
        error.add_note(place)
        raise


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
    elif not name and block.language != "math":
        for line in map(str.strip, block.text.replace("\\\n", " ").splitlines()):
            with _noting(f"in `{line}`"):
                if not (run_command(line, only_parse=skipped) or FOREIGN.fullmatch(line)):
                    assert block.language == "text" and not re.search(r"pymoist \w|jobs/", line), "nothing runs this"


def _save(name, text):
    if MPI.COMM_WORLD.rank == 0:
        Path(name).write_text(text, encoding="utf-8")
    MPI.COMM_WORLD.barrier()
