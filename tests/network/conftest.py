import pytest

from testbed.network.readers.options import ReadOptions
from testbed.scenario.sources import open_source


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file whose name says nothing about its format."""

    def read(content, name="network", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_source(str(path), ReadOptions(**options)).network

    return read
