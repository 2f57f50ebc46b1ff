"""The set-up scripts and the lock. The real installation is what every run of CI starts with."""

import os
import re
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def script(name, *arguments, **env):
    command = [ROOT / "scripts" / name, *arguments]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


def test_the_lock_pins_every_dependency_within_its_range_and_names_no_index():
    text = (ROOT / "requirements.lock").read_text()
    assert "://" not in text
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert wanted.specifier.contains(pins[canonicalize_name(wanted.name)], True)


def test_setup_leaves_alone_a_folder_that_is_no_virtual_environment(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    done = script("setup", TESTBED_VENV=str(tmp_path))
    assert done.returncode == 2
    assert "is not a virtual environment" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_setup_names_the_pythons_that_will_do(tmp_path):
    done = script("setup", TESTBED_VENV=str(tmp_path / "venv"), TESTBED_PYTHON="false")
    assert done.returncode == 4
    assert "no Python 3.11 to 3.13" in done.stderr
    assert not (tmp_path / "venv").exists()


@pytest.mark.parametrize("name", ["setup", "test", "guest"])
def test_a_script_refuses_an_unknown_option_before_it_does_anything(name, tmp_path):
    done = script(name, "--everything", TESTBED_VENV=str(tmp_path / "venv"))
    assert done.returncode == 2
    assert "--everything" in done.stderr
    assert not (tmp_path / "venv").exists()
