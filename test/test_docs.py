import re
import runpy

import pytest
from support import ROOT, need

from rgpssm_ros import Estimator
from rgpssm_ros.estimation.router import Router

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_parameter_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs/generate.py"))["page"]()
    assert (ROOT / "docs/parameters.md").read_text() == page, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^):#]+)[^):]*\)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_python_examples_run(tmp_path, monkeypatch):
    need("casadi")
    monkeypatch.chdir(tmp_path)
    results = []
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        (tmp_path / "example.py").write_text(code)
        results.append(runpy.run_path("example.py"))
    stream, regression, controller = results
    assert stream["learned"][0] == pytest.approx([0.8], abs=0.1)
    assert regression["mean"][:, 0] == pytest.approx([0.0, 1.0], abs=0.06)
    assert float(controller["delta"]([0.5, 0.0])) == pytest.approx(controller["mean"][0, 0])


def test_the_vehicle_configurations_load(tmp_path):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/vehicles.md").read_text(), re.S)
    added = []
    for text in blocks:
        (tmp_path / "robot.yaml").write_text(text)
        added += Router(Estimator(tmp_path / "robot.yaml")).bindings.keys() - {"odom", "cmd_vel"}
    assert added == ["gyro", "amcl_pose"]
