import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.yaml_files import read_yaml, require


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "file.yaml").write_bytes(text.encode(encoding))
        return read_yaml(tmp_path / "file.yaml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_opencvs_header_and_bare_exponents_load_in_any_encoding(load, encoding):
    text = "%YAML:1.0\r\n---\r\nnoise: 1e-3 # in °\r\nK: !!opencv-matrix\r\n  data: [1., 2.5e2]\r\n"
    assert load(text, encoding) == {"noise": 0.001, "K": {"data": [1.0, 250.0]}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: [1,\n", "line 3"),
        ("a: 1\na: 2\n", "'a' stands twice"),
        ("a: !!python/object/apply:os.getcwd []", "constructor"),
        ("a: " + "[" * 5000 + "]" * 5000, "nests"),
        ("a: &a [1, 1]\nb: &b [*a, *a]\nc: [*b, *b]", "aliases"),
        ("a: 1\n#" + "x" * 2**22, "MiB"),
        ("just words", "key: value"),
    ],
    ids=["syntax", "repeat", "code", "depth", "aliases", "size", "prose"],
)
def test_unsafe_or_broken_yaml_is_refused_with_its_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_a_missing_key_is_named():
    with pytest.raises(InputError, match=r"camera\.yaml lacks the key 'image_width'"):
        require({"image_height": 4}, "image_width", "camera.yaml")


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text("ab1e.:-[]{}&*!?,'\"#%| \n\t", max_size=24))
def test_any_text_gives_a_mapping_or_a_clear_error(load, text):
    with contextlib.suppress(InputError):
        assert isinstance(load(text), dict)
