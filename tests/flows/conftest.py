import pytest

from nprpipe.tasks.artifact import Artifact


@pytest.fixture(scope="module")
def no_plots():
    """For tests of the numbers alone, which drawing would make several times slower."""
    from nprpipe.tasks.report import figures, page

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figures, "compute", lambda context: Artifact({}))
        patch.setattr(page, "render", lambda *given, **named: "")
        yield
