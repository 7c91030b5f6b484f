"""A second implementation: scikit-fem's assembly, SymPy's derivatives, dense Newton-type solves."""

import numpy as np
import skfem
import sympy
from scipy.optimize import fsolve
from skfem.helpers import dot
from skfem.models import laplace, mass

X, Y, T = sympy.symbols("x y t")


class Brute:
    """On the unit square cut from (0, 0) to (1, 1), with a manufactured solution."""

    def __init__(self, exact, a, n, element):
        ticks = np.linspace(0, 1, n + 1)
        self.basis = skfem.Basis(skfem.MeshTri.init_tensor(ticks, ticks), element, intorder=16)
        self.inside = self.basis.complement_dofs(self.basis.get_dofs())
        self.M, self.K = (
            f.assemble(self.basis).toarray()[np.ix_(self.inside, self.inside)]
            for f in (mass, laplace)
        )
        u = sympy.sympify(exact)
        self.u, self.ut, self.lap, self.ux, self.uy = (
            sympy.lambdify((X, Y, T), e)
            for e in (u, u.diff(T), u.diff(X, 2) + u.diff(Y, 2), u.diff(X), u.diff(Y))
        )
        self.a = a

    def grad(self, x, t):
        return np.array([self.ux(*x, t), self.uy(*x, t)])

    def moments(self, form):
        return skfem.LinearForm(form).assemble(self.basis)[self.inside]

    def F(self, t):
        nodes, weights = np.polynomial.legendre.leggauss(50)
        s = (
            weights
            @ (self.grad(np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2), t) ** 2).sum(axis=0)
            @ weights
            / 4
        )
        return self.moments(lambda v, w: (self.ut(*w.x, t) - self.a(s) * self.lap(*w.x, t)) * v)

    def initial(self, projection):
        if projection == "l2":
            return np.linalg.solve(self.M, self.moments(lambda v, w: self.u(*w.x, 0) * v))
        if projection == "ritz":
            return np.linalg.solve(
                self.K, self.moments(lambda v, w: dot(self.grad(w.x, 0), v.grad))
            )
        return self.u(*self.basis.doflocs[:, self.inside], 0)

    def A(self, frozen, u):
        return self.a(frozen @ self.K @ frozen) * self.K @ u

    def root(self, residual, start):
        u = fsolve(residual, start, xtol=1e-14, full_output=True)[0]
        assert np.abs(residual(u)).max() < 1e-11
        return u

    def one_leg(self, u, t, k, theta, frozen=None):
        F = self.F(t + theta * k)

        def residual(new):
            mean = theta * new + (1 - theta) * u
            return self.M @ (new - u) / k + self.A(mean if frozen is None else frozen, mean) - F

        return self.root(residual, u)

    def bdf2(self, older, u, t, k, frozen=None):
        F = self.F(t + k)

        def residual(new):
            rate = (3 * new - 4 * u + older) / (2 * k)
            return self.M @ rate + self.A(new if frozen is None else frozen, new) - F

        return self.root(residual, u)

    def runge_kutta(self, u, t, k, tableau):
        tableau = np.array(tableau)
        loads = [self.F(t + c * k) for c in tableau.sum(axis=1)]

        def residual(flat):
            stages = flat.reshape(len(tableau), -1)
            slopes = np.array([F - self.A(y, y) for F, y in zip(loads, stages, strict=True)])
            return ((stages - u) @ self.M / k - tableau @ slopes).ravel()

        return self.root(residual, np.tile(u, len(tableau)))[-len(u) :]

    def step(self, scheme, older, u, t, k):
        first = older is None
        if scheme == "implicit-euler" or (scheme == "bdf2" and first):
            return self.one_leg(u, t, k, 1)
        if scheme == "modified-euler" or (scheme == "linearized-bdf2" and first):
            return self.one_leg(u, t, k, 1, frozen=u)
        if scheme == "crank-nicolson(damping_steps=2)" and t < 1.5 * k:
            return self.one_leg(self.one_leg(u, t, k / 2, 1), t + k / 2, k / 2, 1)
        if scheme.startswith("crank-nicolson"):
            return self.one_leg(u, t, k, 0.5)
        if scheme.startswith("theta"):
            return self.one_leg(u, t, k, float(scheme[12:-1]))
        if scheme == "linearized-crank-nicolson":
            frozen = (u + self.one_leg(u, t, k, 0.5, u)) / 2 if first else (3 * u - older) / 2
            return self.one_leg(u, t, k, 0.5, frozen)
        if scheme.endswith("bdf2"):
            return self.bdf2(older, u, t, k, 2 * u - older if scheme != "bdf2" else None)
        if scheme == "sdirk2":
            g = 1 - 0.5**0.5
            return self.runge_kutta(u, t, k, [[g, 0], [1 - g, g]])
        assert scheme == "sdirk3"
        g = np.sort(np.roots([6, -18, 9, -1]))[1]
        b = np.linalg.solve([[1, 1], [g, (1 + g) / 2]], [1 - g, 0.5 - g])  # the order conditions
        return self.runge_kutta(u, t, k, [[g, 0, 0], [(1 - g) / 2, g, 0], [*b, g]])

    def measure(self, u, t):
        full = self.basis.zeros()
        full[self.inside] = u
        squares = {
            "l2_error": lambda w: (self.u(*w.x, t) - w.u) ** 2,
            "h1_error": lambda w: ((self.grad(w.x, t) - w.u.grad) ** 2).sum(axis=0),
        }
        errors = {
            name: skfem.Functional(f).assemble(self.basis, u=full) ** 0.5
            for name, f in squares.items()
        }
        return errors | {"l2_norm": (u @ self.M @ u) ** 0.5, "energy": u @ self.K @ u}

    def run(self, scheme, projection, end, steps):
        older, u = None, self.initial(projection)
        for n in range(steps):
            older, u = u, self.step(scheme, older, u, n * end / steps, end / steps)
        return self.measure(u, end)
