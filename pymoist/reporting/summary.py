"""What a run says about itself: its header, its summary and its closing lines."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pymoist.dates import date_at, in_days
from pymoist.experiment.description import AUTO, Experiment
from pymoist.mesh.planet import EARTH, GAS
from pymoist.output.folder import Folder
from pymoist.output.netcdf.dates import start_date
from pymoist.output.recorder import Recorder
from pymoist.output.streams.stream import Stream
from pymoist.output.tally import Tally
from pymoist.version import VERSION
from pymoist.weather.analysis import Analysis

Table = tuple[str, dict[str, str]]


def header(
    experiment: Experiment, solver: str, options: str, folder: Folder, recorder: Recorder, tally: Tally
) -> Table:
    mesh, scheme, comm, plan = experiment.mesh, experiment.scheme, recorder.comm, recorder.plan
    size = " x ".join(f"{length / 1e3:g}" for length in mesh.lengths) + " km"
    planet = experiment.planet._in_words("gravity") * (experiment.planet != EARTH)
    if mesh.spherical:
        planet = f"radius {mesh.radius / 1e3:g} km, rotation {mesh.rotation:g} /s, gravity {mesh.gravity:g} m/s2"
        planet += ", shallow atmosphere"
        size = (
            f"{mesh.lengths[0] / mesh.cells[0] / 1e3:.3g} km wide on the equator, lid at {mesh.levels[-1] / 1e3:g} km"
        )
    if mesh.region:
        size += " about lon {:g}, lat {:g}".format(*mesh.centre)
        planet = f"{mesh.planet._in_words('radius', 'rotation', 'gravity')}, on a map that stretches by up to "
        planet += f"{100 * mesh.region.stretch:.2g}%"
    planet += f", {experiment.planet._in_words(*GAS)}" * (experiment.planet != EARTH)
    parts = [process.name for process in experiment.physics]
    parts += ["Coriolis force"] * bool(experiment.coriolis or mesh.region and mesh.planet.rotation)
    parts += ["sponge"] * (experiment.sponge is not None)
    route = "" if comm.size == 1 else ", through the first rank" if folder.through_root else ", from every rank"
    solver = f"{solver}{' (chosen by auto)' * (scheme.solver == 'auto' and ' ' not in solver)}"
    count = _counted(plan.last - plan.first, "step")
    steps = "steps chosen by the model" if plan.automatic else f"{count} of {experiment.dt:g} s"
    source = f", from {experiment.start}" if isinstance(experiment.start, Path) else ""
    swept, continuity = scheme.transport == "finite_volume", f"{scheme.continuity} continuity"
    water = "conservative" if swept and not experiment.prescribed_wind else scheme.water_transport
    ends = tally.first_time, plan.clock.time(plan.last)
    dates = [date_at(experiment.date, time) for time in ends] if experiment.date else []
    rows = {
        "grid": f"{mesh.counted}, {size}, degree {experiment.degree}",
        "planet": planet,
        "ranks": str(comm.size),
        "time": f"{steps} to {_time(plan.clock.time(plan.last))}",
        "date": f"{' to '.join(dates)} UTC" if dates else "",
        "start": f"at {_time(tally.first_time)}{source}" if tally.first_step or source else "",
        **_weather(experiment),
        "restart": f"from step {tally.step} (t = {_time(plan.clock.time(tally.tick))})" * (tally.tick > plan.first),
        "scheme": f"{scheme.outer} outer and {scheme.inner} inner iterations, {water} water, "
        f"limiter {'on' if scheme.limiter else 'off'}, {'finite-volume transport' if swept else continuity}"
        + ", mixed arithmetic" * (scheme.arithmetic == "mixed")
        + f", off-centring {scheme.off_centring:g}" * (scheme.off_centring != 0.5),
        "solver": "none: the wind is prescribed" if experiment.prescribed_wind else solver,
        "PETSc": options,
        "physics": ", ".join(parts),
        **{f"{label} ": text for label, text in experiment.notes.items()},  # so that none replaces a row
        "output": _about(recorder.streams[0], folder) + route,
    }
    chosen = (stream for stream in recorder.streams if stream.name in folder.outputs)
    rows |= {f"output {number}": _about(stream, folder) for number, stream in enumerate(chosen, start=2)}
    return f"pymoist {VERSION}: {experiment.name}", {name: text for name, text in rows.items() if text}


def _time(seconds: float) -> str:
    return " = ".join(filter(None, [f"{seconds:.10g} s", in_days(seconds)]))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _weather(experiment: Experiment) -> dict[str, str]:
    rows, span = {}, experiment.digital_filter
    if isinstance(experiment.start, Analysis):
        rows["start"] = experiment.start._label + (
            f", through a digital filter of {span / 60:g} minutes" if span else ""
        )
    if experiment.boundaries:
        rows["boundaries"] = experiment.boundaries._in_words(experiment.mesh, experiment.degree)
    return rows


def _about(stream: Stream, folder: Folder) -> str:
    kind = "mean" if stream.averages else "record"
    return f"{folder.records(stream.name)}: {_counted(stream.planned, kind)} of {', '.join(stream.source.extents)}"


def summarise(
    experiment: Experiment, solver: str, recorder: Recorder, tally: Tally, reason: str | None, megabytes: float
) -> dict[str, Any]:
    """summary.json, apart from the job's own timings."""
    mean_step = (recorder.row["time"] - tally.first_time) / max(tally.step - tally.first_step, 1)
    return {
        "pymoist": VERSION,
        "case": experiment.name,
        "degree": int(experiment.degree),
        "cells": [int(count) for count in experiment.mesh.cells],
        "ranks": recorder.comm.size,
        "solver": solver,
        "finished": reason is None,
        "stopped_by": reason,
        "dt": mean_step if recorder.plan.automatic else experiment.dt,
        "steps": tally.step,
        "time": recorder.row["time"],
        **start_date(experiment.date),
        **({"centre": list(experiment.mesh.centre)} if experiment.mesh.region else {}),
        "extrema": recorder.extrema,
        "drift": tally.drift(recorder.budgets),
        **recorder.drag,
        **({"energy_balance": recorder.balance} if recorder.balance else {}),
        "largest_courant": tally.largest_courant,
        "subcycled_steps": tally.subcycled_steps,
        "linear_iterations_per_solve": tally.linear_iterations / max(tally.linear_solves, 1),
        "peak_memory_mb": megabytes,
        "seconds_per_step": tally.seconds_per_step,
    }


def closing(experiment: Experiment, summary: Mapping[str, Any]) -> Table:
    seconds, (low, high) = summary["seconds_per_step"], summary["extrema"]["w"]
    rows = {
        "w": f"{low:.4g} to {high:.4g} m/s",
        "drift": ", ".join(f"{name.replace('_', ' ')} {value:.1e}" for name, value in summary["drift"].items()),
        "Courant": f"up to {summary['largest_courant']:.2f}"
        + f"; transport sub-cycled in {_counted(summary['subcycled_steps'], 'step')}"
        * bool(summary["subcycled_steps"]),
        "cost": f"{1e3 * seconds:.3g} ms a step (median), {1e6 * seconds / math.prod(experiment.mesh.shape):.3g} us a "
        f"cell; set-up {summary['setup_seconds']:.1f} s; {summary['peak_memory_mb']:.0f} MB on the largest rank",
    }
    if forces := [f"{summary[name]:.4g}" for name in ("drag_x", "drag_y") if name in summary]:
        drag = f"{forces[0]} N/m" if len(forces) == 1 else f"{forces[0]} N along x, {forces[1]} N along y"
        rows = {"w": rows["w"], "drag": drag} | rows
    if balance := summary.get("energy_balance"):
        rows["energy"] = (
            "{top:.2f} W/m2 in at the top, {surface:.2f} into the surface, {carried:.2f} out with water, "
            "{stored:.2f} stored in the air, {lost:.2f} lost"
        ).format(**balance)
        if any(experiment.mesh.open) or experiment.boundaries:
            rows["energy"] += " or nudged" if experiment.mesh.spherical else " or not counted at the sides"
    if experiment.dt == AUTO:
        rows["dt"] = f"{summary['dt']:.3g} s on average"
    moment = f"step {summary['steps']} (t = {_time(summary['time'])})"
    if summary["finished"]:
        return f"Finished at {moment}", rows
    return f"Stopped by {summary['stopped_by']} at {moment}, with a checkpoint; continue with --restart", rows
