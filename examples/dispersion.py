"""The discrete dispersion relation of sound and gravity waves in isothermal air, drawn over the exact one.

python examples/dispersion.py [PICTURE]

It takes about 20 s on one rank, and also prints how the frequencies converge, and the largest growth rate.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import csr_matrix

import pymoist as pm
from pymoist.constants import C_PD, C_VD, GRAVITY, R_D

TEMPERATURE, LID = 250.0, 10e3
H = R_D * TEMPERATURE / GRAVITY  # the scale height
C = np.sqrt(C_PD / C_VD * R_D * TEMPERATURE)  # the speed of sound
N = GRAVITY / np.sqrt(C_PD * TEMPERATURE)  # the buoyancy frequency


def exact(k: float | np.ndarray, mode: int) -> np.ndarray:
    """The frequencies of sound and of the gravity wave whose w is exp(i k x + z / 2H) sin(mode pi z / LID)."""
    half = C**2 * (k**2 + (mode * np.pi / LID) ** 2 + 1 / (4 * H**2)) / 2
    root = np.sqrt(half**2 - (C * N * k) ** 2)
    return np.sqrt([half + root, half - root])


class Slice:
    """A periodic slice with so many nodes along x and z, and its matrices."""

    def __init__(self, degree: int, width: float, nodes: tuple[int, int]) -> None:
        mesh = pm.Mesh.slice(width, LID, (nodes[0] // (degree + 1), nodes[1] // (degree + 1)))
        air = pm.DryAir(theta=lambda z: TEMPERATURE * np.exp(GRAVITY * z / (C_PD * TEMPERATURE)))
        model = pm.Model(pm.Experiment(mesh=mesh, degree=degree, atmosphere=air, dt=1.0, end=0))
        matrices = model.mass_matrix(), model.linear_operator()
        self.M, self.L = (csr_matrix(each.getValuesCSR()[::-1], shape=each.getSize()) for each in matrices)
        unknowns = model.unknowns()
        self.x, self.z, self.is_w = unknowns.x.values, unknowns.z.values, unknowns.field.values == "w"
        # Entries run along x fastest, and a cell has degree + 1 of them. Number each by its like in the first column.
        entries = np.arange(len(self.x))
        self.in_column = entries // nodes[0] * (degree + 1) + entries % (degree + 1)

    def rates(self, k: float, modes: list[int]) -> tuple[np.ndarray, float]:
        """The discrete frequencies like `exact`, as (mode, wave); and the largest growth rate at this wavenumber.

        All columns are alike, so exp(i k x) times one column's unknowns spans a small eigenproblem of its own.
        """
        basis = csr_matrix((np.exp(1j * k * self.x), (np.arange(len(self.x)), self.in_column)))
        M, L = ((basis.T.conj() @ each @ basis).toarray() for each in (self.M, self.L))
        values, vectors = np.linalg.eig(np.linalg.solve(M, L))
        first = np.unique(self.in_column, return_index=True)[1]
        z, frequencies, found = self.z[first], values.imag, []
        w = (self.is_w[first] * np.exp(-z / (2 * H)))[:, None] * vectors
        for mode in modes:
            # Each wave is the eigenvector whose w is most like the exact one, on its side of N.
            likeness = abs(np.sin(mode * np.pi * z / LID) @ w) / (np.linalg.norm(w, axis=0) + 1e-30)
            branches = frequencies > 1.2 * N, (frequencies > 1e-4 * N) & (frequencies < 1.2 * N)
            found.append([frequencies[np.argmax(likeness * branch)] for branch in branches])
        return np.array(found), values.real.max()


def errors(degree: int, layers: int, width: float = 20e3) -> np.ndarray:
    """The relative errors in the frequencies of the deepest, longest sound and gravity wave, with square cells."""
    k = 2 * np.pi / width
    return Slice(degree, width, (round(layers * width / LID), layers)).rates(k, [1])[0][0] / exact(k, 1) - 1


def fastest_growth(degree: int, layers: int, columns: int = 512) -> tuple[float, float]:
    """The largest growth rate, and its horizontal wavelength in units of dz. Narrow cells let all short waves in."""
    dz = LID / layers
    model = Slice(degree, columns * dz / 2, (columns, layers))
    wavelengths = columns / 2 / np.arange(1, columns // (2 * degree + 2) + 1)
    return max((model.rates(2 * np.pi / (each * dz), [])[1], each) for each in wavelengths)


def draw(path: str, width: float = 128e3, nodes: tuple[int, int] = (64, 20)) -> None:
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    modes, dx = [1, 3, 6], width / nodes[0]
    waves, smooth = 2 * np.pi / width * np.arange(1, nodes[0] // 2), np.linspace(0, np.pi / dx, 200)
    for mode in modes:
        for panel, curve in zip(panels, exact(smooth, mode) / N, strict=True):
            panel.plot(smooth * dx / np.pi, curve, "k", lw=1, label="exact" * (mode == 1))
            panel.annotate(f" n = {mode}", (1, curve[-1]), va="center")
    for degree, marker in enumerate("ox"):
        model = Slice(degree, width, nodes)
        found = [model.rates(k, modes)[0] for k in waves]
        for panel, points in zip(panels, np.transpose(found) / N, strict=True):
            along = np.tile(waves * dx / np.pi, len(modes))
            panel.plot(along, points.ravel(), marker, ms=4, mfc="none", label=f"degree {degree}")
    for panel, title in zip(panels, ("Sound", "Gravity waves"), strict=True):
        panel.set(title=title, xlabel="k Δx / π", ylabel="frequency / N", xlim=(0, 1.13), ylim=0)
    panels[0].legend(loc="lower right")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    print("Degree  Nodes along z  Error of sound  Error of the gravity wave")
    for degree in (0, 1):
        for layers in (8, 16, 32, 64):
            print("{:6}  {:13}  {:14.1e}  {:25.1e}".format(degree, layers, *errors(degree, layers)))
    print("\nDegree  Nodes along z  Largest growth rate, 1/s  Its wavelength over dz")
    for degree in (0, 1):
        for layers in (10, 20):
            print("{:6}  {:13}  {:24.1e}  {:22.1f}".format(degree, layers, *fastest_growth(degree, layers)))
    draw(sys.argv[1] if len(sys.argv) > 1 else "dispersion.png")
