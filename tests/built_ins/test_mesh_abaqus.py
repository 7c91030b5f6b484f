"""Nothing in an Abaqus deck is ignored unless it is known to leave the mesh alone."""

from pathlib import Path

import pytest
from mesh_files import SQUARE, assert_is, put, refusal, rows, within_megabytes
from pytest import approx

from kframework_plugins.meshes import MeshFile

NODES = rows(SQUARE.points, "{1} {0}").replace(" ", ", ")
ELEMENTS = rows(SQUARE.cells + 1, "{1} {0}").replace(" ", ", ")
MESH = f"*Node\n{NODES}*Element, type=CPS3\n{ELEMENTS}"
STEP = "*Step\n*Static\n*End Step\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def deck(text):
    return put("m.inp", text + STEP)


def assembly(*instances):
    listed = "".join(f"*Instance, name=i, part={text}\n*End Instance\n" for text in instances)
    return f"*Assembly\n{listed}*End Assembly\n"


@pytest.mark.parametrize(
    ("card", "name"),
    [
        ("*Elcopy, old set=a, new set=b, element shift=8, shift nodes=9", "*ELCOPY"),
        ("*El gen\n1, 2", "*ELGEN"),
        ("*Sys\n1, 0, 0", "*SYSTEM"),
        ("*Nmap, nset=all, type=scale\n0, 0\n2, 2", "*NMAP"),
        ("*Imperfection, input=shape.txt", "*IMPERFECTION"),
        ("*Symmetric Model Gen, reflect=line", "*SYMMETRIC MODEL GENERATION"),
        ("*Import, update=no", "*IMPORT"),
        ("*Stretch", "*STRETCH"),
        ("*El, type=CPS3\n9, 1, 2, 3", "*EL is unknown or cut too short"),
        ("*\n10, 2, 2", "* is unknown"),
        ("*Node,\n sys=C\n10, 1, 90", "SYSTEM=C"),
        ("*Node\n10, <width>, 0", "*PARAMETER"),
        ("*Element, type=C3D8, offset=9\n9, 1, 2, 5, 4", "OFFSET"),
        ("*Instance, instance=old, library=job\n*End Instance", "INSTANCE"),
        ("*Include", "INPUT"),
    ],
)
def test_what_may_change_the_mesh_is_refused_by_name(card, name):
    message = refusal(deck(f"{MESH}{card}\n"))
    assert name in message and "damaged" not in message


def test_what_leaves_it_alone_is_ignored_in_silence():
    others = """\
*Nset, nset=all, generate
1, 9
*Orientation, name=o, system=CYLINDRICAL
0, 0, 0, 0, 0, 1
*Transform, nset=all, type=C
0, 0, 0, 0, 0, 1
*System
*Solid Sect, elset=all,
  material=steel
*Mat, name=steel
*Elas
2e5, 0.3
*Amplitude, name=a, input=absent.txt
*Contact Pair, interaction=i
*Tie, name=t, adjust=no
*Node Output
*Element Output, directions=yes
"""
    path = deck(f"*Head\nA title, with commas,\n{MESH}{others}")
    assert assert_is(SQUARE, path).notices == []


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("*Tie, name=t\na, b\n", "*TIE"),
        ("*Contact Pair, interaction=i, adj=0.1\na, b\n", "*CONTACT PAIR"),
        ("*Step\n*Model Change, remove\nhalf\n*End Step\n", "*MODEL CHANGE"),
        ("*Step\n*Next Year's Output\n*End Step\n", "*NEXT YEAR'S OUTPUT"),
    ],
)
def test_what_only_the_analysis_does_gets_a_notice(text, name):
    (notice,) = assert_is(SQUARE, deck(MESH + text)).notices
    assert name in notice


@pytest.mark.parametrize(
    ("node", "element"),
    [
        ("*NODE, SYS=RECTANGULAR, NS=all", "* Elem, ty = cps3"),
        ("*Node,\nnset=all", "*Element,\n** a comment\n\n  elset=all,\n  type=CPS3"),
        ("*Node,", "*Element, type=CPS3,"),
    ],
    ids=["cut short", "continued", "a comma left over"],
)
def test_keyword_lines(node, element):
    assert_is(SQUARE, deck(f"{node}\n{NODES}{element}\n{ELEMENTS}"))


def test_data_lines():
    assert_is(SQUARE, deck(MESH.replace(" 0.0,", ",").replace(", 0.0\n", "\n")))
    assert "comma is missing" in refusal(deck(MESH.replace("0.5", "0. 5", 1)))
    shifted = MESH.replace("1, 1, 2, 5\n2,", "1, 1, 2,\n5, 2,")
    assert "does not have 3 nodes" in refusal(deck(shifted))


def test_the_ways_to_name_another_file():
    put("the nodes, all.txt", NODES)
    put("Some.txt", ELEMENTS[: ELEMENTS.index("5, 4")])
    text = '*Node, inp="the nodes, all.txt"\n*Element, type=CPS3\n* Incl,\n i=Some.txt\n'
    assert len(assert_is(SQUARE, deck(text + ELEMENTS[ELEMENTS.index("5, 4") :])).files) == 3


def test_a_file_may_be_included_twice_but_not_in_itself():
    put("square.txt", MESH)
    parts = "".join(f"*Part, name={p}\n*Include, input=square.txt\n*End Part\n" for p in "ab")
    path = deck(parts + assembly("a", "b\n1, 0"))
    assert MeshFile(path).build(1).volumes.sum() == approx(2)
    put("square.txt", MESH + "*Include, input=m.inp")
    assert "m.inp includes itself" in refusal(path)


def test_an_included_file_may_name_another_from_either_folder():
    Path("parts").mkdir()
    put("parts/outer.txt", "*Include, input=inner.txt")
    path = deck("*Include, input=parts/outer.txt\n")
    for place in ("inner.txt", "parts/inner.txt"):
        inner = put(place, MESH)
        assert_is(SQUARE, path)
        inner.unlink()
    put("inner.txt", MESH), put("parts/inner.txt", MESH)
    assert "may mean" in refusal(path)


def test_parts_and_instances_that_could_mean_another_mesh():
    part = f"*Part, name=a\n{MESH}*End Part\n"
    assert "two parts" in refusal(deck(part + part))
    assert "part B" in refusal(deck(part + assembly("b")))
    assert "not a shift" in refusal(deck(part + assembly("a\n0, 0, 0, 0, 0, 1, 90")))


def test_includes_that_multiply():
    put("0.txt", MESH)
    for level in range(1, 9):
        put(f"{level}.txt", f"*Include, input={level - 1}.txt\n" * 10)
    with within_megabytes(100):
        assert "far more than it holds" in refusal(deck("*Include, input=8.txt\n"))


def test_instances_are_counted_before_they_are_made(monkeypatch):
    monkeypatch.setattr("kframework.common.machine.bytes_available", lambda: 10**5)
    path = deck(f"*Part, name=a\n{MESH}*End Part\n" + assembly(*["a"] * 20))
    assert "too large: 160 simplices" in refusal(path)
