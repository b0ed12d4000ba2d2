import ast
import re
import subprocess
import sys

import pytest
from support import ROOT

import rgpssm_ros

PACKAGE = ROOT / "rgpssm_ros"
MAY_IMPORT = {
    "core": {"core"},
    "models": {"core", "models"},
    "estimation": {"core", "models", "estimation"},
    "offline": {"core", "models", "estimation", "offline"},
    "ros": {"core", "models", "estimation", "ros"},
}
THIRD_PARTY = {
    "core": {"numpy", "scipy"},
    "models": {"numpy", "scipy"},
    "estimation": {"numpy", "scipy", "yaml", "casadi"},
    "offline": {
        "numpy",
        "scipy",
        "yaml",
        "matplotlib",
        "rosbags",
        "tqdm",
        "lz4",
        "backports",
        "compression",
    },
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            yield [*base, *(node.module or node.names[0].name).split(".")]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_down(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for top, *rest in imports(path):
            if top == "rgpssm_ros":
                assert rest[0] in MAY_IMPORT[layer], f"{path} imports {rest}"
            elif layer != "ros" and top not in sys.stdlib_module_names:
                assert top in THIRD_PARTY[layer], f"{path} imports {top}"


def test_the_library_loads_without_ros_or_extras():
    names = ", ".join(name for name in rgpssm_ros.__all__ if name != "QueryClient")
    code = f"import sys; from rgpssm_ros import {names}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"rclpy", "matplotlib", "rosbags", "casadi"} & set(loaded)


def test_versions_agree():
    assert f"<version>{rgpssm_ros.__version__}<" in (ROOT / "package.xml").read_text()
    assert f'version="{rgpssm_ros.__version__}"' in (ROOT / "setup.py").read_text()


def test_package_xml_names_every_import():
    keys = set(re.findall(r"<exec_depend[^>]*>([^<]+)<", (ROOT / "package.xml").read_text()))
    named = {key.removeprefix("python3-").removesuffix("-pip") for key in keys}
    with_rosbags = {"lz4", "backports", "compression"}
    files = [*PACKAGE.rglob("*.py"), *(ROOT / "launch").glob("*.py")]
    used = {top for path in files for top, *_ in imports(path)}
    assert used - sys.stdlib_module_names - with_rosbags - named == {"rgpssm_ros"}
