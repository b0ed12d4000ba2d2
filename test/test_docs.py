import re
import runpy

import pytest
from support import ROOT, need

from rgpssm_ros import Estimator
from rgpssm_ros.messages.router import Router

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def examples(language, *pages):
    text = "".join((DOCS / page).read_text() for page in pages)
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def links(page):
    """Yield the file and the anchor of each link that stays in the repository."""
    for target in re.findall(r"\]\(([^):]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_parameter_reference_is_current():
    page = runpy.run_path(str(DOCS / "generate.py"))["page"]()
    assert (DOCS / "reference/parameters.md").read_text() == page, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists(), path
        assert not anchor or anchor in anchors(path), f"{path}#{anchor}"


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert {page.resolve() for page in others} <= {path for path, _ in links(readme)}


def test_the_python_examples_run(tmp_path, monkeypatch):
    need("casadi")
    monkeypatch.chdir(tmp_path)
    results = []
    for code in examples("python", "reference/python.md", "guides/controller.md"):
        (tmp_path / "example.py").write_text(code)
        results.append(runpy.run_path("example.py"))
    stream, regression, controller = results
    assert stream["learned"][0] == pytest.approx([0.8], abs=0.1)
    assert regression["mean"][:, 0] == pytest.approx([0.0, 1.0], abs=0.06)
    assert float(controller["delta"]([0.5, 0.0])) == pytest.approx(controller["mean"][0, 0])


def test_the_vehicle_configurations_load(tmp_path):
    added = []
    for text in examples("yaml", "guides/your-vehicle.md", "guides/any-plant.md"):
        (tmp_path / "robot.yaml").write_text(text)
        added += Router(Estimator(tmp_path / "robot.yaml")).bindings.keys() - {"odom", "cmd_vel"}
    assert added == ["gyro", "amcl_pose", "helm"]
