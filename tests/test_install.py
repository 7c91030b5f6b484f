import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from support import ROOT, shell


@pytest.mark.sweep
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout_it_runs_a_bundled_study(tmp_path, program, route):
    source, pip = tmp_path / "source", [sys.executable, "-m", "pip"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "results.csv", "tests", "__pycache__")
    )
    shutil.copy(ROOT / ".gitignore", source)
    if route == "wheel":
        shell(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        (target,) = tmp_path.glob("kirchhoff_framework-*.whl")
    else:
        git = [
            program("git"),
            "-C",
            source,
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
        ]
        for command in (["init"], ["add", "."], ["commit", "-m", "All"]):
            shell(*git, *command)
        target = f"git+{source.as_uri()}"

    # A new environment that borrows our dependencies, but not the editable checkout.
    venv.create(home := tmp_path / "env", symlinks=True)
    (site,) = home.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shell(home / "bin/python", "-m", "pip", "install", "--ignore-installed", *offline, target)
    shutil.rmtree(source)
    where = shell(
        home / "bin/python", "-c", "import kframework; print(kframework.__file__)", cwd=tmp_path
    )
    assert Path(where.strip()).is_relative_to(site)
    report = [] if route == "wheel" else ["--no-report"]
    assert "0.036255" in shell(
        home / "bin/kframework", "run", "paper-table-2", *report, cwd=tmp_path
    )
    shell(home / "bin/kframework", "new", "mesh", "disc", cwd=tmp_path)
    assert "conserving" in shell(
        home / "bin/kframework", "run", "conserved-mass", "--no-report", cwd=tmp_path
    )
