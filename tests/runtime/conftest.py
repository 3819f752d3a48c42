import pytest


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"
