"""Star forests (PetscSF), in which each leaf names the rank and the number of its root."""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc

from pymoist.parallel.database import given, hidden


def indices(values: ArrayLike) -> np.ndarray:
    """A flat array of PETSc's integers."""
    return np.asarray(values, dtype=PETSc.IntType).ravel()


def forest(comm: MPI.Intracomm, roots: int, ranks: ArrayLike, numbers: ArrayLike) -> PETSc.SF:
    """Collective. This rank has so many roots, and a leaf for each of these roots of these ranks."""
    sf = PETSc.SF().create(comm=comm)
    sf.setGraph(roots, None, indices(np.column_stack(np.broadcast_arrays(ranks, numbers))))
    return sf


def to_leaves(sf: PETSc.SF, values: np.ndarray) -> np.ndarray:
    """Collective: for each leaf, its root's whole number. Leaves must be numbered without gaps."""
    roots, leaves = values.astype(float), np.empty(len(sf.getGraph()[1]))
    sf.bcastBegin(MPI.DOUBLE, roots, leaves, MPI.REPLACE)
    sf.bcastEnd(MPI.DOUBLE, roots, leaves, MPI.REPLACE)
    return leaves.astype(int)


def to_roots(sf: PETSc.SF, values: np.ndarray) -> np.ndarray:
    """Collective: for each root, the largest of its leaves' whole numbers; 0 if it has no leaf."""
    leaves, roots = values.astype(float), np.zeros(sf.getGraph()[0])
    sf.reduceBegin(MPI.DOUBLE, leaves, roots, MPI.MAX)
    sf.reduceEnd(MPI.DOUBLE, leaves, roots, MPI.MAX)
    return roots.astype(int)


class Route:
    """The part of an SF that fills some of its leaves, renumbered to run from one buffer to another. Collective.

    Each buffer has a neighbour's entries side by side, so PETSc sends from it, and receives into it, without a copy.
    The whole SF's leaves are numbered without gaps, and one may be `wanted` more than once.

    Attributes:
        sent: the root of the whole SF that each entry of the outgoing buffer takes.
        arrivals: the place in `wanted` of each entry of the incoming buffer.
        peers: how many ranks this one sends to.
    """

    def __init__(self, whole: PETSc.SF, wanted: np.ndarray) -> None:
        comm, (_, leaves, roots) = whole.comm.tompi4py(), whole.getGraph()
        self.arrivals = np.argsort(roots[np.argsort(leaves)[wanted], 0], kind="stable")
        choice = forest(comm, len(leaves), comm.rank, wanted[self.arrivals])
        with hidden(given("sf_")):  # -sf_type window would give wrong ghosts
            part = whole.compose(choice)
        single = part.getMulti()  # which repeats a root for each of its leaves
        back = single.createInverse()
        ranks, entries = back.getGraph()[2].T
        order, degrees = np.lexsort((entries, ranks)), part.computeDegree()
        packed = forest(comm, len(wanted), ranks[order], entries[order])
        self.sent, self.peers = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)[order], len(set(ranks))
        self.sf = packed.createInverse()
        self.sf.setUp()
        for each in (choice, single, part, back, packed):
            each.destroy()
