import pytest

from nprcore.tables import Source


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Write text or bytes to a file, and return its source."""
    path = tmp_path_factory.mktemp("table") / "tests.csv"

    def saved(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Source(str(path), **options)

    return saved
