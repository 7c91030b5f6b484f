"""The least that any direct method pays: assembly, one factorisation and 40 solves.

python floor.py N
"""

import sys
import time

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass


def main(n: int) -> None:
    clock = [time.perf_counter()]
    ticks = np.linspace(0, 1, n + 1)
    mesh = skfem.MeshTri.init_tensor(ticks, ticks)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    inside = np.flatnonzero(((mesh.p > 0) & (mesh.p < 1)).all(axis=0))
    m, k = (form.assemble(basis)[inside][:, inside] for form in (mass, laplace))
    u = skfem.LinearForm(lambda v, w: np.sin(np.pi * w.x).prod(axis=0) * v).assemble(basis)[inside]
    clock.append(time.perf_counter())
    options = {"SymmetricMode": True}
    lu = splu((m + k / 100).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    clock.append(time.perf_counter())
    for _ in range(40):
        u = lu.solve(m @ u)
    clock.append(time.perf_counter())
    print("assembly {:.1f} s, factorisation {:.1f} s, solves {:.1f} s".format(*np.diff(clock)))


if __name__ == "__main__":
    main(int(sys.argv[1]))
