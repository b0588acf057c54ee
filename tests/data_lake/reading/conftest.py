import pytest

from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file


@pytest.fixture
def read(tmp_path):
    """Reads these lines, or these bytes, as a file."""

    def read(*lines, **options):
        content = lines[0] if isinstance(lines[0], bytes) else "".join(f"{line}\n" for line in lines).encode()
        (tmp_path / "file").write_bytes(content)
        return read_file(tmp_path / "file", ReadOptions(**options))

    return read
