"""The growth of small disturbances, from the eigenvalues of the step's Jacobian."""

import numpy as np
from flows import new_model, petsc_options

import pymoist as pm
from pymoist.output.checkpoint.side_arrays import far_faces, outside

NUDGE = 1e-5
SCALES = {"u": 1.0, "v": 1.0, "w": 1.0, "rho_d": 1 / 300, "theta_vd": 1.0}


def steady_model(mesh, degree, dt, air, scheme=None, **terms):
    """With solves so tight that a step is a smooth function of the state."""
    with petsc_options(ksp_rtol=1e-11, ksp_atol=1e-30):
        return new_model(mesh, degree, dt, air, scheme=scheme or pm.Scheme(), **terms)


def unknowns(state):
    """Each array of unknowns, with the size of a natural change in it; zero where it is pinned."""
    unit = state.copy()
    for name in SCALES.keys() & state.keys():
        unit[name].assign(SCALES[name])
    found = [(state[name], unit[name].dofs()) for name in SCALES if name in state]
    found += zip(far_faces(state).values(), (face.dofs() for face in far_faces(unit).values()), strict=True)
    heat = 1e-5 * np.prod(state.domain.mesh.lengths)
    found += [(a, np.full(a.shape, heat if "excess" in name else 1.0)) for name, a in outside(state).items()]
    return found


def jacobian(model, chosen=slice(None)):
    """Its columns for the chosen unknowns, about the model's present state; and which unknowns are free."""
    start, parts = model.state.copy(), unknowns(model.state)
    scales = np.concatenate([scale.ravel() for _, scale in parts])
    ends, free = np.cumsum([scale.size for _, scale in parts])[:-1], scales != 0

    def packed():
        return np.concatenate([array.dofs().ravel() for array, _ in parts])

    def response(index, size):
        model.state.assign(start)
        values = packed()
        values[index] += size * scales[index]
        for (array, scale), part in zip(parts, np.split(values, ends), strict=True):
            array.set_dofs(part.reshape(scale.shape))
        model.step()
        return packed()[free] / scales[free]

    indices = np.flatnonzero(free)[chosen]
    matrix = np.stack([response(index, NUDGE) - response(index, -NUDGE) for index in indices], axis=-1) / (2 * NUDGE)
    model.state.assign(start)
    return matrix, free


def eigenvalues(model):
    """Between periodic sides over flat ground, one column's unknowns give a matrix for each wavenumber."""
    domain, mesh = model.state.domain, model.state.domain.mesh
    if mesh.curved or any(mesh.bounded) or mesh.dim == 3:
        return np.linalg.eigvals(jacobian(model)[0])
    columns, nodes = mesh.cells[0], domain.degree + 1
    rows = sum(np.count_nonzero(scale) for _, scale in unknowns(model.state)) // (columns * nodes)
    first = np.arange(rows * columns * nodes).reshape(rows, columns, nodes)[:, 0].ravel()
    matrix = jacobian(model, first)[0].reshape(rows, columns, nodes, -1).swapaxes(0, 1)
    return np.linalg.eigvals(np.fft.rfft(matrix.reshape(columns, len(first), -1), axis=0)).ravel()


def growth(model):
    """The largest relative growth in a step."""
    return abs(eigenvalues(model)).max() - 1
