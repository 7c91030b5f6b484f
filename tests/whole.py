"""A second implementation of the wider equation, which knows no lift.

It keeps U whole, moves the Dirichlet columns to the right-hand side, takes its matrices from
scikit-fem and its derivatives from SymPy, and leaves time to SciPy's ODE solvers.
"""

import numpy as np
import skfem
import sympy
from scipy.integrate import solve_ivp
from skfem.helpers import dot, mul
from skfem.models import laplace, mass

U, X, Y, T, S = sympy.symbols("u x y t s")
ELEMENTS = {
    "p1": skfem.ElementTriP1,
    "p2": skfem.ElementTriP2,
    "q1": skfem.ElementQuad1,
    "crouzeix-raviart": skfem.ElementTriCR,
}
SIDES = {
    "x = 1": lambda x: x[0] == 1,
    "y = 0": lambda x: x[1] == 0,
    "x + y <= 1/2": lambda x: x[0] + x[1] < 0.5,
    "all": lambda x: x[0] >= 0,
}


def function(text, *variables, rate=False):
    formula = sympy.sympify(text)
    compiled = sympy.lambdify(variables, formula.diff(T) if rate else formula)
    return lambda *values: compiled(*values) + 0 * values[0]


def whole(
    *,
    initial,
    end_time,
    n,
    coefficient,
    space="p1",
    projection="interpolate",
    functional="energy",
    forcing="0",
    reaction="0",
    boundary="0",
    neumann=(),
    flux="0",
    diffusivity="1",
    robin="0",
    pseudo_parabolic=0,
):
    """‖U‖, ‖∇U‖² and s of the semidiscrete solution on the unit square, at the end time."""
    ticks, element = np.linspace(0, 1, n + 1), ELEMENTS[space]()
    mesh = (skfem.MeshQuad if space == "q1" else skfem.MeshTri).init_tensor(ticks, ticks)
    basis, facets = skfem.Basis(mesh, element, intorder=12), mesh.boundary_facets()
    middles = mesh.p[:, mesh.facets[:, facets]].mean(axis=1)
    natural = np.any([SIDES[side](middles) for side in neumann] or [facets < 0], axis=0)
    fixed = np.zeros(0, int) if natural.all() else basis.get_dofs(facets[~natural]).all()
    free = np.setdiff1d(np.arange(basis.N), fixed)
    M, K = mass.assemble(basis).toarray(), laplace.assemble(basis).toarray()
    f, b, q, u0 = (function(text, X, Y, T) for text in (forcing, boundary, flux, initial))
    g, a = function(reaction, U, X, Y, T), function(coefficient, S)
    b_rate, nodes = function(boundary, X, Y, T, rate=True), basis.doflocs[:, fixed]

    def table(basis):
        """The values of all functions at all points, those points, and their weights."""
        values = np.array([np.ravel(basis.interpolate(e)) for e in np.eye(basis.N)])
        return values, np.array(basis.global_coordinates()).reshape(2, -1), basis.dx.ravel()

    values, points, dx = table(basis)
    is_matrix = isinstance(diffusivity, list)
    entries = diffusivity if is_matrix else [[diffusivity, "0"], ["0", diffusivity]]
    kappa = np.array([[function(e, X, Y)(*basis.global_coordinates()) for e in r] for r in entries])
    A = (
        skfem.BilinearForm(lambda u, v, w: dot(mul(kappa, u.grad), v.grad))
        .assemble(basis)
        .toarray()
    )
    if natural.any():
        traces, on, ds = table(skfem.FacetBasis(mesh, element, facets=facets[natural], intorder=12))
        exchange = traces * ds * function(robin, X, Y)(*on)
        A += exchange @ traces.T
    inertia = M + pseudo_parabolic * A

    weight = None if isinstance(functional, str) else function(functional["weight"], X, Y)(*points)

    def s(u):
        if weight is None:
            return u @ (K if functional == "energy" else M) @ u
        return u @ values @ (dx * weight)

    def complete(v, t):
        u = np.zeros(basis.N)
        u[free], u[fixed] = v, b(*nodes, t)
        return u

    def rate(t, v):
        u = complete(v, t)
        rhs = values @ (dx * (f(*points, t) + g(u @ values, *points, t))) - a(s(u)) * A @ u
        rhs += traces @ (ds * q(*on, t)) if natural.any() else 0
        return inverse @ (rhs - inertia[:, fixed] @ b_rate(*nodes, t))[free]

    inverse, lifted = np.linalg.inv(inertia[np.ix_(free, free)]), complete(0, 0.0)
    moments = values @ (dx * u0(*points, 0.0))
    if projection == "interpolate":
        start = u0(*basis.doflocs[:, free], 0.0)
    elif projection == "l2":
        start = np.linalg.solve(M[np.ix_(free, free)], (moments - M @ lifted)[free])
    else:
        slopes = [function(sympy.diff(initial, axis), X, Y, T) for axis in (X, Y)]
        current = mul(kappa, np.array([d(*basis.global_coordinates(), 0.0) for d in slopes]))
        rhs = skfem.LinearForm(lambda v, w: dot(current, v.grad)).assemble(basis) - A @ lifted
        rhs += exchange @ u0(*on, 0.0) if natural.any() else 0
        rows, rhs = A[np.ix_(free, free)], rhs[free]
        if natural.all() and robin == "0":  # and the same mean
            rows, rhs = np.vstack([rows, M.sum(axis=0)]), np.append(rhs, moments.sum())
        start = np.linalg.lstsq(rows, rhs)[0]
    solved = solve_ivp(rate, (0, end_time), start, "DOP853", rtol=1e-11, atol=1e-13)
    u = complete(solved.y[:, -1], end_time)
    return {"l2_norm": (u @ M @ u) ** 0.5, "energy": u @ K @ u, "s": float(s(u))}
