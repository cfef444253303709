"""Run every other test of this folder on a build with AddressSanitizer and UBSan."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FLAGS = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-shared", "-fPIC"]
FLAGS += ["--param=asan-instrumentation-with-call-threshold=0"]  # Compiles in half the time.
RUN_TESTS = """
import os, sys, pytest, psa.kernels
assert psa.kernels.use_c() and os.path.samefile(psa.kernels._native.__file__, sys.argv[1])
options = ["-q", "--capture=sys", "--assert=plain", "-p", "pytest_timeout"]
sys.exit(pytest.main([*options, "tests/kernels"]))
"""


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.mark.timeout(300)
def test_the_kernels_are_clean_under_sanitizers(tmp_path):
    include = Path(sysconfig.get_paths()["include"])
    if sys.platform != "linux" or not shutil.which("gcc") or not (include / "Python.h").exists():
        pytest.skip("it needs Linux, gcc and Python's headers")
    runtime = run("gcc", "-print-file-name=libasan.so").stdout.strip()
    # Python itself is not instrumented: it never frees some memory, and pools small buffers.
    environment = os.environ | {
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
        "PSA_KERNELS": "c",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    if not Path(runtime).is_absolute() or run(sys.executable, "-c", "", env=environment).returncode:
        pytest.skip("AddressSanitizer is not installed, or cannot start here")

    ignore = shutil.ignore_patterns("*.so", ".*", Path(__file__).name)
    for folder in ("psa", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=ignore)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    extension = tmp_path / "psa/kernels/_native.abi3.so"
    build = run("gcc", *FLAGS, f"-I{include}", *extension.parent.glob("c/*.c"), "-o", extension)
    assert build.returncode == 0, build.stderr

    tests = run(sys.executable, "-c", RUN_TESTS, extension, cwd=tmp_path, env=environment)
    assert tests.returncode == 0, tests.stdout + tests.stderr
