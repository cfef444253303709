"""Stand-ins for the official Python image, for a machine that can pull none.

debootstrap unpacks a few Debian packages, and this machine's Python is copied in. A second image
adds this machine's compiler. Both are small because each step of a build may walk every file.

apt and pip fetch from outside the containers, with this machine's mirrors, proxies, certificates
and caches. The images' pip is pointed at what was fetched.
"""

import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
# Resolving dependencies is most of debootstrap's time, so `ldd` finds the libraries instead.
_SCRIPT = """
. "$DEBOOTSTRAP_DIR/scripts/sid"
work_out_debs() { required="base-files base-passwd coreutils dash grep passwd"; base=""; }
"""
_APT_PROXIES = "http_proxy", "Acquire::http::Proxy", "https_proxy", "Acquire::https::Proxy"
_SETTINGS = "PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels PIP_COMPILE=0 CFLAGS=-g0 LANG=C.UTF-8"
_FOR_WHEELS = "libstdc++.so.6", "libpthread.so.0", "libdl.so.2", "librt.so.1"
_UNNEEDED = shutil.ignore_patterns(
    *("site-packages", "test", "idlelib", "lib2to3", "distutils", "turtledemo", "ensurepip"),
    *("*tkinter*", "config-3*", "*.opt-?.pyc", "EXTERNALLY-MANAGED", "sitecustomize.py"),
    *("cc1plus", "f951", "lto1", "lib*san*", "libstdc++*", "libgfortran*"),
)


def run(*words, **keywords):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, f"{words}:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def make_images(folder, base, build_base, label):
    root = folder / "root"
    with ThreadPoolExecutor() as pool:
        wheels = pool.submit(_download_wheels, folder / "wheels")
        _unpack_debian(root, folder / "script")
        _add_python(root)
        wheels.result().rename(root / "wheels")
    _import(root, base, label)
    _add_compiler(root)
    for wheel in root.glob("wheels/*linux*"):
        wheel.unlink()
    _import(root, build_base, label)
    shutil.rmtree(root)


def _download_wheels(folder):
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    needed = project["build-system"]["requires"] + project["project"]["dependencies"]
    run(sys.executable, "-m", "pip", "download", "--dest", folder, *needed)
    return folder


def _unpack_debian(root, script):
    suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
    if not shutil.which("debootstrap"):
        run("apt-get", "update")
        run("apt-get", "install", "--yes", "--no-install-recommends", "debootstrap")
    sources = run("apt-get", "update", "--print-uris")
    mirror = re.search(rf"'(\S+)/dists/{suite}/main/binary-", sources)[1]
    proxies = dict(re.findall(r"(\w+)='(.+)'", run("apt-config", "shell", *_APT_PROXIES)))
    script.write_text(_SCRIPT)
    options = "--foreign", "--no-resolve-deps"
    run("debootstrap", *options, suite, root, mirror, script, env=proxies | os.environ)

    for table in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{table}.master", root / "etc" / table)
    for unused in ("debootstrap", "usr/share", "var/cache", "var/lib"):
        shutil.rmtree(root / unused)
    _copy(root, _libraries([*root.glob("usr/bin/*"), root / "usr/sbin/useradd"]))


def _add_python(root):
    """With a virtual environment at /usr/local, where the official image has its Python."""
    python, library = Path(sys.executable).resolve(), Path(sysconfig.get_path("stdlib"))
    _copy(root, [python, library])
    system = [Path(run("gcc", f"-print-file-name={name}").strip()) for name in _FOR_WHEELS]
    _copy(root, [*system, *_libraries([python, *system, *root.glob(f".{library}/lib-dynload/*")])])
    (root / "root").chmod(0o755)  # This Python may live there, and the image's user is not root.
    run("chroot", root, python, "-m", "venv", "--without-pip", "/usr/local")
    pip = Path(importlib.util.find_spec("pip").origin).parent
    shutil.copytree(pip, root / "usr/local/lib" / library.name / "site-packages/pip")


def _add_compiler(root):
    programs = [Path(shutil.which(name)) for name in ("gcc", "as", "ld")]
    programs += map(Path, filter(None, [shutil.which(sysconfig.get_config_var("CC").split()[0])]))
    cc1, support = (
        Path(run("gcc", option).strip())
        for option in ("-print-prog-name=cc1", "-print-libgcc-file-name")
    )
    headers = map(Path, run("dpkg-query", "--listfiles", "libc6-dev", "linux-libc-dev").split())
    _copy(root, [*programs, cc1.parent, support.parent, *_libraries([*programs, cc1])])
    _copy(root, [Path(sysconfig.get_path("include"))])
    _copy(root, [path for path in headers if path.is_absolute() and path.is_file()])


def _libraries(programs):
    listing = subprocess.run(["ldd", *programs], capture_output=True, text=True).stdout
    return [Path(path) for path in set(re.findall(r"(/\S+) \(0x", listing))]


def _copy(root, paths):
    """To the same places in the image. A link becomes the file that it names."""
    for path in paths:
        target = root / os.path.relpath(path, "/")
        if not os.path.lexists(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                shutil.copytree(path, target, ignore=_UNNEEDED, symlinks=True)
            else:
                shutil.copy2(path, target)


def _import(root, name, label):
    changes = f"--change=LABEL {label}", f"--change=ENV {_SETTINGS}"
    with subprocess.Popen(["tar", "-C", root, "-c", "."], stdout=subprocess.PIPE) as tar:
        run("docker", "import", *changes, "-", name, stdin=tar.stdout)
    assert tar.returncode == 0
