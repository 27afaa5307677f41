"""What a change of phase keeps, at the nodes of V_theta: theta_l = theta_d - L_v r_c / (c_pml Pi), and r_v + r_c."""

from kernels.forms._lattice import Lattice
from kernels.forms.transfer import padded
from kernels.generator import Array, Cell, kernel, less, maximum, minimum, where
from pymoist import thermodynamics


@kernel()
def find(cell: Cell, out: Array, copy: Array, rho: Array, theta: Array, r_v: Array, r_c: Array) -> None:
    """Set two arrays to both, one after the other."""
    theta_vd, vapour, cloud = (field.nodes(cell.theta) for field in (theta, r_v, r_c))
    density = Lattice(cell).mean_at_nodes(rho.nodes(cell.rho))
    exner = cell.gas.exner(padded(density, theta_vd), padded(theta_vd, theta_vd))
    theta_d = theta_vd / cell.gas.virtual_factor(vapour)
    heat = cell.gas.heat_capacity_at_constant_pressure(vapour, cloud) * exner
    theta_l = theta_d - thermodynamics.latent_heat(theta_d * exner) * cloud / heat
    for array in (out, copy):
        array.write(theta_l, 0, cell.theta)
        array.write(vapour + cloud, cell.nodes, cell.theta)


@kernel()
def restore(cell: Cell, theta: Array, r_v: Array, r_c: Array, new: Array, old: Array) -> None:
    """Give their changes to theta_d and to the vapour. Cloud evaporates only to keep that from going negative."""
    theta_vd, vapour, cloud = (field.nodes(cell.theta) for field in (theta, r_v, r_c))
    warming, moistening = new.read((2, *theta_vd.shape)) - old.read((2, *theta_vd.shape))
    theta_d, wanted = theta_vd / cell.gas.virtual_factor(vapour), vapour + moistening
    evaporated = maximum(minimum(minimum(-wanted, -moistening), cloud), 0.0)
    warming -= where(less(0.0, evaporated), (theta_d - old.nodes(cell.theta)) * evaporated / cloud, 0.0)
    left = wanted + evaporated
    change = warming * cell.gas.virtual_factor(left) + theta_d * (left - vapour) * (1 / cell.gas.epsilon)
    for field, values in ((theta, theta_vd + change), (r_v, left), (r_c, cloud - evaporated)):
        field.write(values, element=cell.theta)
