"""Builds a Debian package around a wheel, on any architecture: build_deb.py WHEEL amd64|arm64

The package is a virtual environment on the gateway's own Python. Compiled modules carry their Python's version in
their names, so those of several versions lie side by side and one package serves several releases of Debian.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from string import Template

from edge_agent.installing.files import lay_out

REPOSITORY = Path(__file__).resolve().parents[1]
PYTHON_MINORS = (11, 12, 13, 14)
PLATFORMS = {"amd64": "x86_64-manylinux_2_28", "arm64": "aarch64-manylinux_2_28"}
HOME = "usr/lib/edge-agent"
LAUNCHER = f"""#!/{HOME}/bin/python3 -I
from edge_agent.cli.main import main

if __name__ == "__main__":
    main()
"""


def build(wheel: Path, architecture: str) -> None:
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "root")
        add_libraries(root / HOME / "packages", wheel, architecture)
        add_environment(root)
        lay_out(REPOSITORY, root / "usr", Path("/usr/bin/edge-agent"))
        (root / "usr/share/doc/edge-agent").mkdir(parents=True)
        notice = f"Each library's own licence is in its .dist-info folder in /{HOME}/packages.\n\n"
        (root / "usr/share/doc/edge-agent/copyright").write_text(notice + (REPOSITORY / "LICENSE").read_text())
        add_control(root, version_of(wheel), architecture)
        subprocess.run(["chmod", "-R", "u+w,go-w,a+rX", root], check=True)
        subprocess.run(["dpkg-deb", "--root-owner-group", "-Zzstd", "-z6", "--build", root, wheel.parent], check=True)


def add_libraries(packages: Path, wheel: Path, architecture: str) -> None:
    for minor in PYTHON_MINORS:
        with tempfile.TemporaryDirectory() as target:
            command = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--target", target, wheel]
            command += ["--python-version", f"3.{minor}", "--python-platform", PLATFORMS[architecture]]
            command += ["--only-binary", ":all:", "--constraint", REPOSITORY / "constraints.txt"]
            subprocess.run([*command, "--refresh-package", "edge-agent"], check=True)
            # Test suites are of no use on a gateway, and the last two hold paths of the computer that builds.
            unused = shutil.ignore_patterns("tests", "direct_url.json", "uv_cache.json")
            shutil.copytree(target, packages, ignore=unused, dirs_exist_ok=True)
    for folder in ("bin", "share"):
        shutil.rmtree(packages / folder)


def add_environment(root: Path) -> None:
    home = root / HOME
    (home / "pyvenv.cfg").write_text("home = /usr/bin\ninclude-system-site-packages = false\n")
    for minor in PYTHON_MINORS:
        link(home / f"lib/python3.{minor}/site-packages", "../../packages")
    link(home / "bin/python3", "/usr/bin/python3")
    (home / "bin/edge-agent").write_text(LAUNCHER)
    (home / "bin/edge-agent").chmod(0o755)
    link(root / "usr/bin/edge-agent", f"/{HOME}/bin/edge-agent")


def link(path: Path, target: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(target)


def add_control(root: Path, version: str, architecture: str) -> None:
    size_kib = sum(path.lstat().st_size for path in root.rglob("*")) // 1024
    control = shutil.copytree(REPOSITORY / "packaging/debian", root / "DEBIAN") / "control"
    pythons = {"oldest_python": f"3.{PYTHON_MINORS[0]}", "too_new_python": f"3.{PYTHON_MINORS[-1] + 1}"}
    text = Template(control.read_text()).substitute(
        pythons, version=version, architecture=architecture, size_kib=size_kib
    )
    control.write_text(text)


def version_of(wheel: Path) -> str:
    """The revision counts commits, so that apt takes a later build for an upgrade."""
    commits = subprocess.getoutput("git rev-list --count HEAD")
    return f"{wheel.name.split('-')[1]}-{commits if commits.isdecimal() else 1}"


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[2] not in PLATFORMS:
        sys.exit(f"give a wheel, and one of: {', '.join(PLATFORMS)}")
    build(Path(sys.argv[1]), sys.argv[2])
