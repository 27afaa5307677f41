"""The model's arrays, by their names in a checkpoint."""

from typing import Any

from pymoist.dynamics.step import Stepper
from pymoist.output.checkpoint.side_arrays import SideArray, far_faces, outside
from pymoist.spaces import Field, State

Arrays = dict[str, Field | SideArray]


def arrays_of(group: str, state: State, whole: bool = False) -> Arrays:
    """A state's fields and, if `whole`, its accounts, the ground's last fluxes, and the air outside open sides."""
    own: Arrays = {**state, **far_faces(state)}
    found = {f"{group}/{name}": array for name, array in own.items()}
    if whole:
        found |= {f"accounts/{name}": array for name, array in state.accounts.items()}
        found |= {f"applied/{name}": array for name, array in state.applied.items()}
        found |= {f"outside/{name}": array for name, array in outside(state).items()}
    return found


def saved_fields(state: State, reference: State, linearised: State) -> Arrays:
    saved = arrays_of("state", state, whole=True) | arrays_of("reference", reference)
    return saved if linearised is reference else saved | arrays_of("linearised", linearised)


def history(stepper: Stepper) -> Arrays:
    """What the output needs of the state before the last step."""
    return {"before/surface_rain": stepper.before["surface_rain"]} if "surface_rain" in stepper.before else {}


def everything(stepper: Stepper) -> tuple[Arrays, dict[str, Any]]:
    """All that a restart needs of the stepper: the arrays, and the entries of the header."""
    notes, arrays = stepper.processes.memory()
    fields = saved_fields(stepper.state, stepper.reference, stepper.linearised)
    return {**fields, **history(stepper), **arrays}, {"processes": notes}
