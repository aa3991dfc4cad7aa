"""Ctrl-C while pandas is being imported."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="a process cannot send itself Ctrl-C")
SCRIPT = "from greenfolio._cli.main import main\nmain()"


def heed_ctrl_c():
    """A shell's background jobs ignore Ctrl-C, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.fixture
def run(tmp_path):
    """Run Python where importing pandas presses Ctrl-C."""
    (tmp_path / "pandas.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)")
    (tmp_path / "greenfolio").write_text(SCRIPT)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "__init__.py").write_text("import greenfolio")
    return lambda line: subprocess.run(
        [sys.executable, *line.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=heed_ctrl_c,
    )


@pytest.mark.parametrize("line", ["greenfolio demo", "-m greenfolio", "-B -m greenfolio demo"])
def test_the_command_ends_quietly(run, line):
    done = run(line)
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.parametrize("line", ["mine/__init__.py", "-m mine greenfolio"])
def test_a_program_gets_its_exception(run, line, tmp_path):
    (tmp_path / "mine" / "pandas.py").write_text((tmp_path / "pandas.py").read_text())
    assert "KeyboardInterrupt" in run(line).stderr
