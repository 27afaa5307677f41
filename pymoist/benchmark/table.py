"""The measured costs beside their bounds, as text."""

from collections.abc import Iterator

from pymoist.benchmark.machine import Machine
from pymoist.benchmark.network import Network
from pymoist.benchmark.step import Cost, Phase

LEGEND = """\
Times are microseconds of one core, per cell and step. "arithmetic" is the time of the phase's operations at the peak,
and "memory" that of its least traffic at the bandwidth; the bound is the larger. A grid that fits in the cache can
beat its memory bound. Work done by libraries is timed but not counted, so it lowers "of bound"."""


def machine_line(machine: Machine, instruction_set: str, ranks: int) -> str:
    return (
        f"{ranks} rank(s), {instruction_set} kernels; each rank streams {machine.bandwidth / 1e9:.1f} GB/s "
        f"and peaks at {machine.peak / 1e9:.1f} Gflop/s"
    )


def cost_lines(cost: Cost, machine: Machine, network: Network | None = None) -> Iterator[str]:
    scale = 1e6 * cost.ranks / cost.cell_count
    place = {"flat": "", "terrain": " over a hill", "sphere": " on the sphere"}[cost.mesh]
    counts = (6, cost.cells[0], *cost.cells) if cost.mesh == "sphere" else cost.cells
    yield (
        f"{' x '.join(map(str, counts))} cells{place}, degree {cost.degree}, solver {cost.solver}: "
        f"{scale * cost.seconds_per_step:.3f} us per cell and step (median of {cost.steps})"
    )
    if (cost.transport, cost.arithmetic) != ("recovered", "double"):
        yield f"  transport={cost.transport}, arithmetic={cost.arithmetic}"
    if cost.petsc_options:
        yield f"  PETSc options: {cost.petsc_options}"
    phases = cost.phases.values()
    total = Phase(sum(p.seconds for p in phases), sum(p.flops for p in phases), sum(p.bytes for p in phases))
    width = max(map(len, ["whole step", *cost.phases]))
    yield f"  {'phase':{width}}  mean time  share  arithmetic   memory  of bound"
    for name, phase in [*cost.phases.items(), ("whole step", total)]:
        line = f"  {name:{width}} {scale * phase.seconds:10.3f} {phase.seconds / total.seconds:6.0%}"
        arithmetic, memory = phase.flops / machine.peak, phase.bytes / machine.bandwidth
        if bound := max(arithmetic, memory):
            line += f" {scale * arithmetic:11.3f} {scale * memory:8.3f} {bound / phase.seconds:9.0%}"
        yield line
    sent = cost.per_step
    yield (
        f"  a step of the busiest rank: {sent['messages']:.0f} messages, {sent['bytes'] / 1e3:.1f} kB, "
        f"{sent['reductions']:.0f} reductions; {cost.linear_iterations_per_solve:.1f} iterations a solve"
    )
    if network:
        yield (
            f"  its {sent['rounds']:.0f} rounds and its reductions, at a latency of {1e6 * network.latency:.1f} us and "
            f"{network.bandwidth / 1e6:.0f} MB/s, should take {1e3 * network.seconds(sent, cost.ranks):.3g} ms"
        )
