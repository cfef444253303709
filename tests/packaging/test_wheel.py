import importlib.metadata
import os
import shutil
import sys
import sysconfig
import venv

from tests.packaging.stand_in import CHECKOUT, run


def _modules(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.py")}


def _build_options():
    """Installing setuptools for one build costs more than the build."""
    here = importlib.metadata.distributions(name="setuptools")
    return ["--no-build-isolation" for found in here if int(found.version.split(".")[0]) >= 77]


def test_a_wheel_built_with_no_compiler_is_whole_and_runs_outside_the_checkout(
    tmp_path, monkeypatch
):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    source, home = tmp_path / "source", tmp_path / "environment"
    for name in ("psa", "cli"):
        built = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(CHECKOUT / name, source / name, ignore=built)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, source)
    venv.create(home, symlinks=True)
    pip = sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", *_build_options()
    packages = tmp_path / "packages"
    run(*pip, "--target", packages, source, env=os.environ | {"CC": "false"})

    assert {path.name for path in packages.glob("*/") if "-" not in path.name} == {
        "bin",
        "psa",
        "psa_cli",
    }
    assert _modules(packages / "psa") == _modules(source / "psa")
    assert _modules(packages / "psa_cli") == _modules(source / "cli")
    assert (packages / "psa/py.typed").exists()
    assert {path.name for path in packages.glob("bin/*")} == {"psa", "psa-owner", "psa-server"}
    shutil.rmtree(source)

    # PYTHONPATH lends the dependencies, but not the hook by which an editable install is found.
    path = os.pathsep.join([str(packages), sysconfig.get_path("purelib")])
    psa = home / "bin/python", packages / "bin/psa"
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    assert "numpy kernels" in run(*psa, "--version", **outside)
    assert "exactly the plain join" in run(*psa, "demo", "--rows", 20, "--level", 1, **outside)
