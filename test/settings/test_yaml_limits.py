import pytest

from rgpssm_ros.settings.ros_yaml import parse_assignment, read_sections
from rgpssm_ros.settings.schema import ConfigError

HEAD = "/**:\n  ros__parameters:\n    a: "
REFUSED = {
    "brackets": (HEAD + "[" * 5000 + "]" * 5000, "line 3: is nested over 32"),
    "braces": (HEAD + "{a: " * 2000, "nested over 32"),
    "indentation": ("".join(" " * i + "a:\n" for i in range(40)), "nested over 32"),
    "dashes": ("- " * 5000, "nested over 32"),
    "size": (HEAD + "1\n" + "#" * 2**20, "over 1 MiB"),
    "alias": (HEAD + "&x 1\n    b: *x", "alias"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_file_past_a_limit_is_refused(tmp_path, form):
    text, says = REFUSED[form]
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(ConfigError, match=says):
        read_sections(tmp_path / "c.yaml")


def test_the_limit_holds_on_the_command_line():
    with pytest.raises(ConfigError, match="nested over 32"):
        parse_assignment("a:=" + "[" * 5000)
