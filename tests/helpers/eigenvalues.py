"""The growth of small disturbances, from the eigenvalues of the step's Jacobian."""

import numpy as np
from flows import petsc_options
from mpi4py import MPI
from operators import natural_sizes

import pymoist as pm
from pymoist.output.checkpoint.side_arrays import outside

NUDGE = 1e-5


def steady_model(mesh, degree, dt, air, scheme=None, **terms):
    """With solves so tight that a step is a smooth function of the state."""
    parts = {"atmosphere": air, "scheme": scheme or pm.Scheme(), **terms}
    with petsc_options(ksp_rtol=1e-11, ksp_atol=1e-30):
        return pm.Model(pm.Experiment(mesh=mesh, degree=degree, dt=dt, end=0, **parts), MPI.COMM_SELF)


def jacobian(model, chosen=slice(None)):
    """Its columns for the chosen unknowns, about the model's present state, in units of their natural sizes.

    They are the model's vector, and then what any open sides remember, which no public name reaches.
    """
    stepper = model._stepper
    start, memory = stepper.state.copy(), outside(stepper.state)
    heat = 1e-5 * np.prod(model.experiment.mesh.lengths)
    scales = [natural_sizes(model.unknowns())]
    scales += [np.full(np.prod(array.shape), heat if "excess" in name else 1.0) for name, array in memory.items()]
    ends, scales = np.cumsum([len(each) for each in scales])[:-1], np.concatenate(scales)

    def packed():
        return np.concatenate([model.to_vector().array, *(array.dofs().ravel() for array in memory.values())])

    def response(index, size):
        values = steady.copy()
        values[index] += size * scales[index]
        vector, *remembered = np.split(values, ends)
        model.from_vector(vector)
        for array, part in zip(memory.values(), remembered, strict=True):
            array.set_dofs(part)
        stepper.step()
        found = packed() / scales
        stepper.state.assign(start)
        return found

    steady, indices = packed(), np.arange(len(scales))[chosen]
    return np.stack([response(index, NUDGE) - response(index, -NUDGE) for index in indices], axis=-1) / (2 * NUDGE)


def eigenvalues(model):
    """In a periodic row of columns over flat ground, one column's unknowns give a matrix for each wavenumber."""
    mesh = model.experiment.mesh
    if mesh.curved or any(mesh.bounded) or mesh.dim == 3 and mesh.cells[1] > 1:
        return np.linalg.eigvals(jacobian(model))
    columns, nodes = mesh.cells[0], model.experiment.degree + 1
    first = np.arange(model.to_vector().size).reshape(-1, columns, nodes)[:, 0].ravel()
    matrix = jacobian(model, first).reshape(-1, columns, nodes, len(first)).swapaxes(0, 1)
    return np.linalg.eigvals(np.fft.rfft(matrix.reshape(columns, len(first), -1), axis=0)).ravel()


def growth(model):
    """The largest relative growth in a step."""
    return abs(eigenvalues(model)).max() - 1
