"""Every example can be written out and passes its check."""

import shutil

import pytest

from nprpipe.flows import InputError, check, examples


@pytest.mark.parametrize("name", examples.available())
def test_an_example_is_valid_where_it_is_written(name, tmp_path):
    study = examples.copy(name, tmp_path / "new")
    if "[ccx" in study.read_text() and not shutil.which("ccx"):
        pytest.skip("CalculiX (ccx) is not installed")
    assert examples.about(study.parent) and "report" in check(study)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "study.yaml").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        examples.copy("beam", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(InputError, match="Did you mean 'beam'"):
        examples.copy("baem", tmp_path)
