import pytest
from commands import GLM, logbook, write


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """The current folder, with sets.csv and glm.cpue."""
    monkeypatch.chdir(tmp_path)
    write("sets.csv", logbook())
    write("glm.cpue", GLM)
    return tmp_path
