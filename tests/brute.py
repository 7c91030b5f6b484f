"""A second implementation: scikit-fem's assembly, SymPy's derivatives, dense Newton-type solves."""

import numpy as np
import skfem
import sympy
from scipy.linalg import expm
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

    def runge_kutta(self, u, t, k, tableau, b=None):
        tableau = np.array(tableau)
        loads = [self.F(t + c * k) for c in tableau.sum(axis=1)]

        def residual(flat):
            stages = flat.reshape(len(tableau), -1)
            slopes = np.array([F - self.A(y, y) for F, y in zip(loads, stages, strict=True)])
            return ((stages - u) @ self.M / k - tableau @ slopes).ravel()

        stages = self.root(residual, np.tile(u, len(tableau))).reshape(len(tableau), -1)
        if b is None:
            return stages[-1]
        slopes = np.array([F - self.A(y, y) for F, y in zip(loads, stages, strict=True)])
        return u + k * np.linalg.solve(self.M, b @ slopes)

    def bdf3(self, past, t, k):
        F, known = self.F(t + k), np.array([-2, 9, -18]) @ past[-3:]

        def residual(new):
            return self.M @ (11 * new + known) / (6 * k) + self.A(new, new) - F

        return self.root(residual, past[-1])

    def newton_step(self, u, t, k):
        jacobian = np.array([self.A(v, v).imag / 1e-20 for v in u + 1e-20j * np.eye(len(u))]).T
        return u + np.linalg.solve(self.M / k + jacobian, self.F(t + k) - self.A(u, u))

    def exponential(self, u, t, k, second_order):
        """Variation of constants for the frozen a, with the rest constant or linear in time."""
        n, frozen = len(u), self.a(u @ self.K @ u) * self.K

        def flow(start, end):
            matrix = np.zeros((n + 2, n + 2))
            matrix[:n] = k * np.linalg.solve(self.M, np.column_stack([-frozen, end - start, start]))
            matrix[n, n + 1] = 1
            return (expm(matrix) @ [*u, 0, 1])[:n]

        y = flow(self.F(t), self.F(t))
        return flow(self.F(t), self.F(t + k) - self.A(y, y) + frozen @ y) if second_order else y

    def ars(self, u, t, k):
        g, d = 1 - 0.5**0.5, -(0.5**0.5)
        y = self.root(lambda y: self.M @ (y - u) / k + g * (self.A(y, y) - self.F(t)), u)
        known = d * self.F(t) + (1 - d) * self.F(t + g * k) - (1 - g) * self.A(y, y)
        return self.root(lambda new: self.M @ (new - u) / k + g * self.A(new, new) - known, y)

    def sav(self, ahead, u, t, k):
        """For a = 1 + s/4, whose energy is s/2 + s²/16. U and r are solved for together."""
        if t == 0:
            self.shift = 1 + (u @ self.K @ u) ** 2 / 16
            self.r = (2 * self.shift - 1) ** 0.5
        s, mean = ahead @ self.K @ ahead, (u + self.one_leg(u, t, k, 0.5, ahead)) / 2
        b = s / 4 * self.K @ mean / (s**2 / 16 + self.shift) ** 0.5
        matrix = np.block([[self.M / k + self.K / 2, b[:, None] / 2], [-b / 2, 1]])
        change = np.linalg.solve(matrix, [*(self.F(t + k / 2) - self.K @ u - self.r * b), 0])
        self.r += change[-1]
        return u + change[:-1]

    def step(self, scheme, past, t, k):
        first = len(past) == 1
        older, u = None if first else past[-2], past[-1]
        scheme = {"l1": "implicit-euler", "l2-1sigma": "crank-nicolson"}.get(scheme, scheme)
        if scheme in ("linearized-l1", "linearized-l2-1sigma"):
            sigma = 1 if scheme == "linearized-l1" else 0.5
            return self.one_leg(u, t, k, sigma, None if first else u + sigma * (u - older))
        if scheme == "radau-iia" or (scheme == "bdf3" and len(past) < 3):
            return self.runge_kutta(u, t, k, [[5 / 12, -1 / 12], [3 / 4, 1 / 4]])
        if scheme == "bdf3":
            return self.bdf3(past, t, k)
        if scheme == "gauss":
            r = 3**0.5 / 6
            tableau = [[1 / 4, 1 / 4 - r], [1 / 4 + r, 1 / 4]]
            return self.runge_kutta(u, t, k, tableau, b=np.array([0.5, 0.5]))
        if scheme == "linearly-implicit-euler":
            return self.newton_step(u, t, k)
        if scheme in ("exponential-euler", "etdrk2"):
            return self.exponential(u, t, k, scheme == "etdrk2")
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
        if scheme == "imex-ars222":
            return self.ars(u, t, k)
        if scheme == "sav":
            return self.sav(u if first else (3 * u - older) / 2, u, t, k)
        if scheme in ("sdirk2", "strang"):
            g = 1 - 0.5**0.5
            return self.runge_kutta(u, t, k, [[g, 0], [1 - g, g]])
        assert scheme == "sdirk3"
        g = np.sort(np.roots([6, -18, 9, -1]).real)[1]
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
        past = [self.initial(projection)]
        for n in range(steps):
            past.append(self.step(scheme, past, n * end / steps, end / steps))
        return self.measure(past[-1], end)
