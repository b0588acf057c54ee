"""The product as users get it: installed outside the checkout, and run without write access to the install."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import httpx
import psutil
import pytest

from tests.flows.pipeline.support import ROOT, Project, finish, serving, simulated_prices, start

UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
PACKAGES = ("flows", "tasks", "reports", "data_lake", "volengine")
# Root may write anywhere, unless it gives up that capability.
AS_USER = ("setpriv", "--bounding-set=-dac_override") if os.getuid() == 0 else ()

pytestmark = [pytest.mark.skipif(not UV, reason="needs uv")]


def succeed(*arguments, **options):
    status, output = finish(start(*arguments, **options))
    assert status == 0, output
    return output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    yield folder
    set_folder_modes(folder, 0o755)
    shutil.rmtree(folder)  # it is large, and pytest would keep it


def set_folder_modes(root, mode):
    for path, _, _ in os.walk(root):
        Path(path).chmod(mode)


@pytest.fixture(scope="module")
def wheel(folder):
    succeed(UV, "build", "--wheel", "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    files = (path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    source = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name} == source


def test_run_and_serve_work_from_a_read_only_install(wheel, folder):
    succeed(UV, "venv", "--python", sys.executable, folder / "env")
    pinned = ("--constraint", ROOT / "constraints.txt")
    succeed(UV, "pip", "install", "--python", folder / "env/bin/python", *pinned, wheel)
    project = Project(folder / "work", 'models = ["garch"]\nrolling = false', A=simulated_prices())
    environment = {
        name: None for name in os.environ if name.startswith(("PREFECT", "XDG", "NUMBA", "PYTHON"))
    }
    cache = {"HOME": project.folder, "PYTHONPYCACHEPREFIX": project.folder / "bytecode"}
    user = {"env": environment | cache, "cwd": project.folder}
    set_folder_modes(folder / "env", 0o555)
    assert finish(start(*AS_USER, "touch", folder / "env/lib/probe"))[0] == 1

    command = (*AS_USER, folder / "env/bin/volengine")
    output = succeed(*command, "run", **user)
    assert "1 fits computed" in output and "Warning" not in output and "prefect." not in output
    assert (project.folder / "volengine-home/reports/latest/report.pdf").read_bytes().startswith(b"%PDF")
    with serving(command, **user) as (process, url):
        assert "<html" in httpx.get(url, headers={"Accept": "text/html"}, follow_redirects=True).text
        assert len(httpx.post(f"{url}/api/deployments/filter").json()) == 10
        # Without its server it exits, for a service manager to start it again.
        (server,) = (
            child
            for child in psutil.Process(process.pid).children()
            if "process.py" in "".join(child.cmdline())
        )
        server.kill()
        assert process.wait(60) == 1 and "server died" in process.stdout.read()
