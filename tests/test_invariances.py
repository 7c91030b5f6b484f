"""Random problems with all features mixed, and changes to them that must change nothing.

The environment variable EXAMPLES sets the number of problems, for a longer search.
"""

import os
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import cell

from kframework import Mesh, Triangulation
from kframework_plugins.meshes.boxes import Lattice

SCHEMES = (
    "implicit-euler modified-euler crank-nicolson bdf2 bdf3 sdirk2 sdirk3 radau-iia gauss etdrk2 "
    "linearized-bdf2 linearized-crank-nicolson linearly-implicit-euler exponential-euler"
)
DEGREES = {"energy": (2, -2), "l2": (2, 0), "integral": (1, 0)}  # of s: in u, and in 1/length
examples = settings(max_examples=int(os.environ.get("EXAMPLES", 8)))


def one(*options):
    return st.sampled_from(options)


# Formulas are in capitals, which a change of variables replaces.
problems = st.fixed_dictionaries(
    {
        "dimension": one(1, 2),
        "space": one("p1", "p2", "p1-lumped"),
        "projection": one("interpolate", "l2", "ritz"),
        "integrator": one(*SCHEMES.split()),
        "functional": one(*DEGREES),
        "coefficient": one("1 + S**2/50", "0.3", "1/2 + 1/(2 + S**2)", "exp(S/40)/5"),
        "initial": one("sin(pi*X)", "X*(1 - X)*exp(X)", "sin(2*pi*X)**2/2"),
        "forcing": one("0", "1", "sin(5*T)*X", "exp(-(X - T)**2)", "abs(T - 0.13)*cos(X)"),
        "reaction": one("0", "U - U**3", "sin(U + T)*X", "-2*U/(4 + U)", "exp(-U**2)"),
        "boundary": one("0", "T*X", "sin(3*T)"),
        "neumann": one(None, "right", "all"),
        "flux": one("0", "cos(2*T)/2"),
        "steps": one({}, {"time_grid": "graded"}, {"tolerance": 1e-3}),
    }
)


class Box(Mesh):
    name = "moved-box"

    def __init__(self, dimension: int = 1, start: float = 0.0, length: float = 1.0):
        self.dimension, self.start, self.length = dimension, start, length

    def build(self, n):
        grid = Lattice(*[self.length] * self.dimension).build(n)
        return Triangulation(self.start + grid.points, grid.cells)

    def h(self, n):
        return self.length / n


def solved(problem, size=1.0, level=0.0, length=1.0, start=0.0, time=1.0, as_functions=(), **more):
    """The norms of u, from the problem for level + size·u((x − start)/length, t/time)."""
    d, (in_u, in_x) = problem["dimension"], DEGREES[problem["functional"]]
    unit_of_s = size**in_u * length ** (d + in_x)
    names = {"X": f"((x - {start})/{length})", "T": f"(t/{time})", "S": f"(s/{unit_of_s})"}
    names["U"] = f"((u - {level})/{size})"
    units = {"coefficient": length**2 / time, "forcing": size / time, "reaction": size / time}
    units |= {"initial": size, "boundary": size, "flux": size * length / time}
    keys = {}
    for key, unit in units.items():
        shift = level * (key in ("initial", "boundary"))
        text = re.sub("[XTSU]", lambda name: names[name[0]], problem[key])
        if text != "0" or shift:
            keys[key] = f"{shift} + {unit}*({text})"
            if key in as_functions:
                arguments = ", ".join(v for v in "usxt" if re.search(rf"\b{v}\b", text)) or "x"
                arguments = "s" if key == "coefficient" else arguments
                keys[key] = eval(f"lambda {arguments}: {keys[key]}", vars(np) | {})
    if where := problem["neumann"]:
        keys["neumann"] = "all" if where == "all" else f"x = {start + length}"
    for key in {"all": ["boundary"], None: ["flux"]}.get(where, []):
        keys.pop(key, None)
    keys |= {key: problem[key] for key in ("space", "projection", "integrator", "functional")}
    keys |= {key: f"{keys.get(key, 0)} + {term}" for key, term in more.items()}
    mesh, steps = Box(d, start, length), problem["steps"]
    row = cell(**keys, **steps, mesh=mesh, n=8 // d, end_time=0.3 * time, dt=0.03 * time)
    norm, energy = row["l2_norm"] ** 2 / length**d, row["energy"] / length ** (d - 2)
    return [energy / size**2, *([] if level else [norm / size**2, row["s"] / unit_of_s])]


def same(values, digits=8):
    return approx(values, rel=10.0**-digits, abs=10.0 ** -(digits + 2))


def on_fixed_steps(problem):
    """A tolerance is absolute below ‖U‖ = 1."""
    return problem | {"steps": {}} if "tolerance" in problem["steps"] else problem


@examples
@given(problems, one({"reaction": "1e-30*u"}, {"forcing": "1e-30*sin(90*t + x)"}))
@pytest.mark.slow
def test_a_negligible_term(problem, term):
    assert solved(problem, **term) == same(solved(problem))


@examples
@given(problems, one(1e-9, 1e-3, 1e7), one(1e-5, 0.3, 1e4))
def test_units_of_u_and_x(problem, size, length):
    problem = on_fixed_steps(problem)
    assert solved(problem, size=size, length=length) == same(solved(problem))


@examples
@given(problems, one(1e-7, 3.0, 1e6), one(0.0, -0.5, 100.0))
def test_the_unit_of_t_and_the_origin_of_x(problem, time, start):
    assert solved(problem, time=time, start=start) == same(solved(problem))


@examples
@given(problems, one(-1.0, 273.15))
def test_the_origin_of_u(problem, level):
    problem = on_fixed_steps(problem) | {"functional": "energy"}
    assert solved(problem, level=level) == same(solved(problem)[:1], digits=7)


@examples
@given(problems, st.sets(one("initial", "forcing", "reaction", "coefficient"), min_size=1))
@pytest.mark.slow
def test_functions_in_place_of_formulas(problem, keys):
    problem = on_fixed_steps(problem)  # steps land on the kinks of a formula only
    keys -= {"initial"} if problem["projection"] == "ritz" else set()  # that needs a gradient
    assert solved(problem, as_functions=keys) == same(solved(problem), digits=7)


@pytest.mark.slow
@examples
@given(one(*SCHEMES.split()), one("p1", "p2", "p1-lumped"), one("0", "60*u*(1 - u)", "30*sin(u)"))
def test_a_wall_that_the_solution_never_reaches(scheme, space, reaction):
    keys = {"initial": "exp(-400*x^2)", "reaction": reaction, "coefficient": "0.0005*(1 + s)"}
    keys |= {"mesh": "unit-interval", "n": 100, "space": space, "functional": "integral"}
    keys |= {"integrator": scheme, "end_time": 0.5, "dt": 0.01}
    open_end, wall = (cell(**keys, neumann=where)["s"] for where in ("x = 0", "all"))
    assert wall == same(open_end)


@examples
@given(problems, one("implicit-euler", "crank-nicolson", "sdirk3", "gauss", "etdrk2"))
@pytest.mark.slow
def test_the_origin_of_t(problem, scheme):
    """Nothing happens before the load sets in."""

    def after(delay):
        shape = re.sub(
            "[XT]", lambda v: "x" if v[0] == "X" else f"(t - {delay})", problem["forcing"]
        )
        keys = {key: problem[key] for key in ("space", "functional")}
        keys |= {"coefficient": problem["coefficient"].replace("S", "s"), "reaction": "u - u^3"}
        forcing = f"max(0, t - {delay})*(9 + {shape})"
        keys |= {"initial": "0", "forcing": forcing, "end_time": delay + 0.5, "dt": 0.0625}
        return cell(**keys, mesh=Box(problem["dimension"]), n=4, integrator=scheme)["l2_norm"]

    assert after(0.75) == same(after(0))
