import pytest

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.parameter_files import names_node, read_parameter_file


def test_namespaces_and_groups_are_flattened(tmp_path):
    path = tmp_path / "p.yaml"
    path.write_text(
        "/**:\n  ros__parameters: {a: {b: 1e-3}}\ndeck:\n  node:\n    ros__parameters: {c.d: 2}"
    )
    assert read_parameter_file(path) == {"/**": {"a.b": 0.001}, "/deck/node": {"c.d": 2}}


@pytest.mark.parametrize("text", ["/**:\n  ros_parameters: {a: 1}", "ros__parameters: {a: 1}"])
def test_parameters_outside_a_section_are_refused(tmp_path, text):
    path = tmp_path / "p.yaml"
    path.write_text(text)
    with pytest.raises(InputError, match="two underscores"):
        read_parameter_file(path)


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ("/**", True),
        ("/**/node", True),
        ("/*/deck/*", True),
        ("ship/deck/node", True),
        ("/node", False),
        ("/*/node", False),
        ("/ship/deck", False),
    ],
)
def test_wildcards_match_as_in_rcl(section, expected):
    assert names_node(section, "/ship/deck/node") is expected
