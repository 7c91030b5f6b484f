"""A path as a mesh, and Gmsh's physical groups as the Neumann boundary."""

import struct
from math import pi
from pathlib import Path

import numpy as np
import pytest
from mesh_files import put
from pytest import approx
from support import cell, run, write

import kframework
from kframework import InputError, Triangulation
from kframework_plugins.meshes import MeshFile, UnitCube, UnitInterval, UnitSquare

CODES = {(0, 1): 15, (1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}
SQUARE = UnitSquare().build(4)
GRIDS = {
    "lines": UnitInterval().build(4),
    "triangles": SQUARE,
    "quadrilaterals": UnitSquare().quadrangulate(2),
    "tetrahedra": UnitCube().build(2),
    "hexahedra": UnitCube().quadrangulate(2),
}
GROUPS = {
    "right side": lambda x: x[0] == 1,
    "Wände": lambda x: (x[0] == 0) | (x[0] == 1),
    "joint": lambda x: x[0] == 0.5,
    "half": lambda x: (x[0] == 0.5) | (x[0] == 0),
    "": lambda x: x[0] == 0,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gmsh(grid=SQUARE, groups=GROUPS, version=4.1, binary=False, name="m.msh"):
    """A group has the facets whose centres meet its test. Nodes are shuffled, and one is spare."""
    d = grid.dimension
    facets = np.vstack([grid.cells[:, facet] for facet in grid.shape.facets])
    if facets.shape[1] == 4:  # those across x and y are not listed in turn around the face
        across = np.repeat([True, True, False] * 2, len(grid.cells))
        facets[across] = facets[across][:, [0, 1, 3, 2]]
    facets = facets[np.unique(np.sort(facets), axis=0, return_index=True)[1]]
    member = np.array([test(grid.points[facets].mean(axis=1).T) for test in groups.values()]).T
    labels = np.random.default_rng(0).permutation(len(grid.points) + 1) + 1
    points = np.pad(grid.points, ((0, 1), (0, 3 - d)))[labels.argsort()]
    blocks = [
        (d - 1, np.flatnonzero(kind) + 1, labels[facets[(member == kind).all(axis=1)]])
        for kind in np.unique(member[member.any(axis=1)], axis=0)
    ] + [(d, [1], labels[grid.cells])]

    def row(kinds, *values):
        if binary:
            return struct.pack(f"<{kinds}", *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def version_2():
        nodes = [row("i3d", i, *x) for i, x in enumerate(points, 1)]
        elements = []
        for dimension, tags, cells in blocks:
            code = CODES[dimension, width := cells.shape[1]]
            for tag, vertices in ((tag, vertices) for tag in tags for vertices in cells):
                label = len(elements) + 1
                head = (code, 1, 2, label) if binary else (label, code, 2)
                elements.append(row(f"{6 + width}i", *head, tag, 9, *vertices))
        return {"Nodes": [b"%d\n" % len(nodes), *nodes], "Elements": [b"%d\n" % label, *elements]}

    def version_4(new):
        def counts(blocks, total):
            return row("4Q", blocks, total, 1, total) if new else row("2Q", blocks, total)

        def header(dimension, entity, *rest):
            return row("3iQ", *((dimension, entity) if new else (entity, dimension)), *rest)

        entities = [row("4Q", *np.bincount([block[0] for block in blocks], minlength=4))]
        elements = [counts(len(blocks), sum(len(block[2]) for block in blocks))]
        for i, (dimension, tags, cells) in enumerate(blocks, 1):
            box, signed = [0] * (3 if new and not dimension else 6), np.multiply(tags, (-1) ** i)
            entities.append(row(f"i{len(box)}dQ{len(tags)}i", i, *box, len(tags), *signed))
            entities += [row("Q", 0)] * (dimension > 0)
            elements.append(header(dimension, i, CODES[dimension, cells.shape[1]], len(cells)))
            elements += [row(f"{1 + len(c)}{'Q' if new else 'i'}", 1, *c) for c in cells]
        nodes = [counts(1, count := len(points)), header(d, len(blocks), 0, count)]
        nodes += [row("Q", i + 1) for i in range(count * new)]
        nodes += [row("3d", *x) if new else row("i3d", i, *x) for i, x in enumerate(points, 1)]
        return {"Entities": entities, "Nodes": nodes, "Elements": elements}

    names = [f'{d - 1} {tag} "{text}"\n' for tag, text in enumerate(groups, 1) if text]
    sections = {
        "MeshFormat": [f"{version} {binary:d} 8\n".encode(), b"\1\0\0\0" * binary],
        "PhysicalNames": [f'{len(names) + 1}\n{"".join(names)}{d} 1 "body"\n'.encode()],
        **(version_2() if version < 3 else version_4(version > 4)),
    }
    texts = (
        b"$%b\n%b\n$End%b\n" % (k.encode(), b"".join(v), k.encode()) for k, v in sections.items()
    )
    return put(name, b"".join(texts))


def numbers(**keys):
    keys = {"initial": "x*(1 + x)", "flux": "1 + t", "mesh": "m.msh", "n": 2, "dt": 0.5} | keys
    row = cell(**keys)
    return [row[key] for key in ("dofs", "l2_norm", "energy", "lambda_1")]


def test_a_path_is_that_file(cli):
    Path("sub").mkdir()
    for name in ("sub/m.msh", "sub/plain", "sub/disk"):
        gmsh(name=name)
    write(
        "sub/s.toml",
        exact='"t*x"\nboundary = "exact"',
        n=1,
        mesh='["m.msh", "plain", "disk", "./disk"]',
    )
    listed = cli("run", "sub/s.toml", "--dry-run", "--jobs", 1)
    for label in ("file(path=m.msh)", "file(path=plain)", "\ndisk ", "file(path=./disk)"):
        assert label in listed.out
    meshes = ["sub/m.msh", Path("sub/m.msh"), {"name": "file", "path": "sub/m.msh"}]
    assert cell(initial="0", mesh=meshes, n=1)["dofs"] == 9
    for mesh, message in {
        "gone.msh": "cannot read gone.msh",
        "unit-sqare": "Did you mean 'unit-square'",
        "rectangle(width=1/2.5)": "Give parameters in a table",
    }.items():
        with pytest.raises(InputError, match=message):
            run(initial="0", mesh=mesh)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [2.2, 4.0, 4.1])
@pytest.mark.parametrize("kind", GRIDS)
def test_groups_keep_their_facets_in_every_form(kind, version, binary):
    mesh = MeshFile(gmsh(GRIDS[kind], GROUPS, version, binary))
    for grid in filter(
        None, (form(n) for form in (mesh.build, mesh.quadrangulate) for n in (1, 4))
    ):
        x = grid.points[grid.boundary_facets][..., 0]
        left, right = (x == 0).all(axis=1), (x == 1).all(axis=1)
        expected = {"right side": right, "1": right, "Wände": left | right, "half": left, "5": left}
        for name, facets in expected.items():
            assert list(grid._in_group(name)) == list(facets), name


@pytest.mark.parametrize(
    ("kind", "space"),
    [
        *(("lines", "p2"), ("triangles", "p2"), ("triangles", "dg"), ("tetrahedra", "p1")),
        *(("quadrilaterals", space) for space in ("p1", "q2", "sine", "finite-differences")),
        *(("hexahedra", space) for space in ("p1", "q1")),
    ],
)
@pytest.mark.sweep
def test_a_group_gives_the_numbers_of_its_condition(kind, space):
    gmsh(GRIDS[kind])
    same = {"right side": "x = 1", ("x = 0", " right side"): ["x = 0", "x = 1"], 5: "x = 0"}
    for group, condition in same.items():
        found, true = (numbers(neumann=part, space=space) for part in (group, condition))
        assert found == approx(true, rel=1e-12, nan_ok=True)


def test_the_first_eigenvalue_of_each_problem_of_a_study():
    gmsh()
    parts = "right side", "Wände"
    problems = [{"name": part, "neumann": part, "initial": "0", "end_time": 1} for part in parts]
    frame = run(problem=problems, mesh="m.msh", n=2, space="p3").frame
    assert list(frame["lambda_1"]) == approx([1.25 * pi**2, pi**2], rel=1e-6)


@pytest.mark.parametrize("others", [[], ["y = 0 and x > 0.9"]])
@pytest.mark.sweep
def test_references_refine_the_group_towards_its_ends(others):
    gmsh(groups={"window": lambda x: (x[0] == 1) & (x[1] < 0.5)})
    keys = {"initial": "0", "flux": "t", "mesh": "m.msh", "n": 4, "end_time": 0.1, "dt": 0.05}
    found, true = (
        cell(neumann=[part, *others], reference="refined", **keys)
        for part in ("window", "x = 1 and y <= 0.5")
    )
    for key in ("l2_error", "h1_error", "reference_change"):
        assert found[key] == approx(true[key], rel=1e-6)


def test_one_side_of_a_slit():
    """Each half has nodes of its own along x = 1/2, up to the tip."""
    points, cells = SQUARE.points, SQUARE.cells.copy()
    slit = np.flatnonzero((points[:, 0] == 0.5) & (points[:, 1] < 0.5))
    for copy, node in enumerate(slit, len(points)):
        cells[(cells == node) & (points[SQUARE.cells, 0].max(axis=1) > 0.5)[:, None]] = copy
    grid = Triangulation(np.vstack([points, points[slit] + [1e-12, 0]]), cells)
    gmsh(grid, {"lip": lambda x: (x[0] == 0.5) & (x[1] < 0.5), "floor": lambda x: x[1] == 0})
    finer = MeshFile("m.msh", merge=False).build(2)
    beside = finer.cells[np.nonzero(finer.on_boundary)[0][finer._in_group("lip")]]
    assert list(finer.points[beside, 0].mean(axis=1) < 0.5) == [True] * 4
    assert numbers(neumann="floor") == numbers(neumann="y = 0")
    with pytest.raises(InputError, match="merge = false"):
        numbers(neumann="lip")


@pytest.mark.parametrize(
    ("neumann", "message"),
    [
        ("top", "no group 'top'. Its groups on the boundary: 'right side', 'Wände', 'half', '5'; "),
        ("Right Side", "Did you mean 'right side'?"),
        ("joint", "no boundary facet: it lies inside"),
        ("body", "no boundary facet: it is not made of curves.* elsewhere: 'joint', 'body'"),
        ("x = q", "'q' is unknown.* Nor is it a group"),
        (" ", "is no condition"),
    ],
)
def test_groups_that_are_refused(neumann, message):
    gmsh()
    with pytest.raises(InputError, match=message):
        numbers(neumann=["x = 0", neumann])


def test_a_mesh_without_groups_and_an_empty_group():
    gmsh(groups=GROUPS | {"none": lambda x: x[0] > 1}, version=2.2)
    with pytest.raises(InputError, match="it is empty"):
        numbers(neumann="none")
    with pytest.raises(InputError, match="'unit-square' has no physical groups"):
        numbers(neumann="half", mesh=["m.msh", "unit-square"])


def test_unreadable_entities_cost_only_the_groups():
    put("m.msh", gmsh().read_bytes().replace(b"$Entities\n0", b"$Entities\n7"))
    assert numbers(neumann="x = 1")
    with pytest.raises(InputError, match="no boundary facet"):
        numbers(neumann="right side")


def test_notices_of_a_partly_interior_group_and_of_a_name_that_is_a_condition():
    gmsh(groups=GROUPS | {"x = 1": GROUPS[""], "all": GROUPS[""], "in or out": GROUPS[""]})
    for text, meaning, notice in [
        ("half", "x = 0", "only partly on the boundary"),
        ("x = 1", "x > 0.99", "give its number, 6"),
        ("all", "x > -1", "give its number, 7"),
        ("in or out", "x = 0", ""),
    ]:
        assert numbers(neumann=text) == numbers(neumann=meaning)
        found = "".join(run(initial="0", mesh="m.msh", neumann=text, n=1).provenance["notices"])
        assert notice in found and bool(notice) == bool(found)


@pytest.mark.slow
def test_the_group_is_stated_as_text_and_resuming_knows_it(cli):
    name, other = "pi_x <b> & 5%", "right side"

    def study(group, *options):
        write(
            "s.toml", exact=f'"t*x"\nboundary = "exact"\nneumann = "{group}"', mesh='"m.msh"', n=1
        )
        return cli("run", "s.toml", "--out", "out", "--jobs", 1, *options).out

    gmsh(groups=GROUPS | {name: GROUPS[""]})
    assert f"Neumann boundary: '{name}'" in study(name, "--dry-run")
    study(name)
    assert "“pi_x &lt;b&gt; &amp; 5%”" in Path("out/report.html").read_text("utf-8")
    assert r"\& 5\%''" in kframework.load("out").latex()
    assert "2 reused" in study(name, "--resume")
    assert "reused" not in study(other, "--resume")
    gmsh(groups={other: GROUPS[""]})
    assert "reused" not in study(other, "--resume")
