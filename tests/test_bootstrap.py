import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def bootstrap(tmp_path, monkeypatch):
    """The script in a checkout of its own, where commands are recorded in `calls` and exit with `statuses`."""
    monkeypatch.delenv("CPUEDSL_VENV", raising=False)
    (tmp_path / "pyproject.toml").write_text("one")
    script = shutil.copy(Path(__file__).parents[1] / "bootstrap.py", tmp_path)
    spec = importlib.util.spec_from_file_location("bootstrap", script)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.calls, module.statuses = [], {}

    def call(command, **_):
        step = command[2] if command[1] == "-m" else command[1]
        module.calls.append(command[-1] if step == "pip" else step)
        for name in {"venv": ["python", "pip"], "pip": ["cpuedsl"]}.get(step, []):
            module.tool(name).parent.mkdir(parents=True, exist_ok=True)
            module.tool(name).touch()
        return module.statuses.get(step, 0)

    monkeypatch.setattr(subprocess, "call", call)
    return module


def test_it_installs_only_what_is_missing_or_changed(bootstrap, tmp_path):
    for command in ["example", "test", "test", "example"]:
        assert bootstrap.main(command) == 0
    (tmp_path / "pyproject.toml").write_text("two")
    bootstrap.main("test")
    assert bootstrap.calls == ["venv", ".", "run", ".[test]", "pytest", "pytest", "run", ".[test]", "pytest"]


def test_the_exit_status_is_passed_on(bootstrap, capsys):
    bootstrap.statuses.update(run=3, pytest=1)
    assert (bootstrap.main("example"), bootstrap.main("test"), bootstrap.main("other")) == (3, 1, 2)
    assert "activate" in capsys.readouterr().err


def test_a_failed_installation_is_tried_again(bootstrap):
    bootstrap.statuses["pip"] = 1
    with pytest.raises(SystemExit, match="installation failed"):
        bootstrap.main("example")
    bootstrap.statuses.clear()
    bootstrap.main("example")
    assert bootstrap.calls == ["venv", ".", ".", "run"]


def test_an_old_python_is_refused(bootstrap, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, 10, 4))
        status = bootstrap.main("example")
    assert status == 2 and not bootstrap.calls and "Python 3.10" in capsys.readouterr().err
