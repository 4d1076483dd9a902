import pytest

from nprcore.analysis.updating.observations import read_dataset
from nprcore.study.update_schema import Observations


@pytest.fixture
def read(tmp_path):
    """Write the files, or one file's text, and read them for a model with these outputs."""

    def read(files, shapes=None, settable=("P",), measurable=(), apart=None, **keys):
        files = {"a.csv": files} if isinstance(files, str) else files
        for name, text in files.items():
            if text is not None:
                (tmp_path / name).write_text(text, encoding="utf-8")
        spec = Observations.model_validate({"file": next(iter(files)), **keys})
        shapes = {"y": ()} if shapes is None else shapes
        roles = {"settable": settable, "measurable": measurable, "apart": apart or {}}
        return read_dataset(spec, lambda name: str(tmp_path / name), shapes=shapes, **roles)

    return read
