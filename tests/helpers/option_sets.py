"""Sets of options that a user of PETSc would try, and what they make of one step."""

import os
from dataclasses import replace
from functools import cache

import numpy as np

import pymoist as pm

SOLVERS = ("auto", "multigrid", "fieldsplit", "patch", "direct")
MESHES = ("box", "terrain", "sphere")
ALL = bool(os.environ.get("PYMOIST_ALL_OPTIONS"))  # whether to try every combination, which takes minutes
SPLIT = "-pc_type fieldsplit -pc_fieldsplit_type"
CONVERGED = "-snes_max_it 30"
# The options; those that give the direct solver the same nonlinear iteration; and how near to its step the step must
# be. The default tolerance on the traces leaves under 5e-3.
WORKING = [
    ("-snes_type newtonls", CONVERGED, 5e-3),
    ("-snes_type newtonls -snes_linesearch_type bt -ksp_rtol 1e-10", CONVERGED, 1e-6),
    ("-snes_type nrichardson -ksp_rtol 1e-10", CONVERGED, 1e-6),
    ("-snes_type ksponly", "-snes_max_it 1", 5e-3),
    ("-snes_type anderson -ksp_rtol 1e-10", CONVERGED, 1e-6),
    ("-snes_type ngmres -ksp_rtol 1e-10", CONVERGED, 1e-6),
    ("-snes_type qn -ksp_rtol 1e-10", CONVERGED, 1e-6),
    ("-snes_mf_operator", CONVERGED, 1e-5),
    ("-snes_rtol 1e-3 -snes_max_it 20", CONVERGED, 5e-3),
    ("-snes_ksp_ew", CONVERGED, 5e-3),
    ("-snes_monitor -snes_converged_reason -ksp_monitor_true_residual -ksp_view", "", 5e-3),
    ("-ksp_rtol 1e-10", "", 1e-7),
    ("-ksp_type gmres", "", 1e-5),
    ("-ksp_type bcgs", "", 1e-5),
    ("-ksp_type fgmres -trace_ksp_type preonly", "", 1e-5),
    ("-pc_type bjacobi -ksp_type preonly", "", 1e-5),
    ("-pc_type asm -sub_pc_type lu", "", 1e-5),
    ("-pc_type fieldsplit", "", 1e-5),
    (f"{SPLIT} additive", "", 1e-5),
    (f"{SPLIT} schur -fieldsplit_1_pc_type gamg", "", 1e-5),
    ("-trace_ksp_type gmres -trace_ksp_rtol 1e-9", "", 1e-6),
    ("-trace_ksp_type richardson -trace_ksp_norm_type none -trace_ksp_max_it 1", "", 1e-5),
    ("-trace_pc_type gamg", "", 1e-5),
    ("-trace_pc_type bjacobi -trace_ksp_type preonly", "", 1e-5),
    ("-trace_pc_type lu", "", 1e-7),
    ("-hybrid_pc_fieldsplit_type additive", "", 5e-3),
    ("-hybrid_pc_fieldsplit_schur_fact_type diag", "", 5e-3),
    ("-trace_mg_levels_ksp_max_it 6", "", 5e-3),
]
# The options, and words of the cause.
REFUSED = [
    ("-snes_max_it 0", "at least one iteration"),
    ("-snes_type fas", "needs coarser meshes"),
    ("-snes_fd", "use -snes_mf_operator"),
    ("-ksp_type gmress", "KSP type gmress"),
    ("-pc_type none -ksp_max_it 2", "on the mixed system after 2 iterations"),
]


def experiment(mesh, solver, degree=0, **scheme):
    """A warm bubble in a wind, where sound crosses a node or two in half a step."""
    air = pm.DryAir(theta=lambda z: 300 + 0.003 * z, u=0.0 if mesh == "sphere" else 10.0)
    if mesh == "sphere":
        cells = pm.Mesh.sphere(4e3, 4e3, (3 - degree, 4 >> degree), rotation=1e-3)
        bubble = pm.ThetaPerturbation(lambda lon, lat, z: np.exp(-((lon - 100) ** 2 + lat**2) / 50**2 - z / 2e3))
    else:
        hill = (lambda x, y: 300 * np.sin(np.pi * x / 6e3) ** 2 + 0 * y) if mesh == "terrain" else None
        cells = pm.Mesh.box(6e3, 4e3, 4e3, (6 >> degree, 4 >> degree, 4 >> degree), walls="y", terrain=hill)
        bubble = pm.ThetaPerturbation(pm.Bubble(2.0, (2.5e3, 1.7e3, 2e3), 1.8e3))
    made = pm.Experiment(mesh=cells, atmosphere=air, perturbations=[bubble], degree=degree, dt=8.0, end=8.0)
    return replace(made, scheme=pm.Scheme(solver=solver, **scheme))


def stepped(mesh, solver, options, degree=0, **scheme):
    """The change in w in a step, and the relative change in mass."""
    model = pm.Model(experiment(mesh, solver, degree, **scheme), petsc_options=options)
    before = model.to_xarray("w").w.values
    mass = total_mass(model)
    model.step()
    return model.to_xarray("w").w.values - before, total_mass(model) / mass - 1


def total_mass(model):
    domain = model._state.domain
    volumes = domain.rho.spread(domain.geometry.areas[..., None] * domain.geometry.depths(domain.geometry.lines))
    return domain.comm.allreduce((model._state["rho_d"].values() * volumes).sum())


@cache
def direct(mesh, options, degree):
    return stepped(mesh, "direct", options, degree)[0]


def check(mesh, solver, options, like, tolerance, degree=0):
    """The step is the direct solver's, and mass is exact."""
    found, drift = stepped(mesh, solver, options, degree)
    if "-ksp_rtol" in options:  # which also reaches the mass matrix of a curved mesh, and the transport at degree 1
        like += " -ksp_rtol 1e-10"
    assert abs(found).max() > 0.01 and abs(drift) < 1e-14
    assert abs(found - direct(mesh, like, degree)).max() < tolerance * abs(found).max()


def in_turn(sets, shift=0):
    """Each set once, the meshes and the solvers taking turns."""
    return [(MESHES[(n + shift) % 3], SOLVERS[(n + shift) % 5], *each) for n, each in enumerate(sets)]


def everywhere(sets):
    """Each set on every mesh with every solver. One that replaces the solver need be tried only once."""
    return [
        (m, s, *each) for each in sets for m in MESHES for s in SOLVERS[: 1 if each[0].startswith("-pc_") else None]
    ]


def in_pairs(sets):
    """Each set on every mesh and with every solver, though not in every combination. This includes `in_turn(sets)`."""
    return [
        (MESHES[(n + shift) % 3], SOLVERS[(n + shift) % 5], *each)
        for n, each in enumerate(sets)
        for shift in range(len(MESHES if each[0].startswith("-pc_") else SOLVERS))
    ]
