import shlex

import pytest
from click.testing import CliRunner

from pointsim._cli import commands


@pytest.fixture
def pointsim(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)

    def run(line, status=0):
        outcome = CliRunner().invoke(commands, shlex.split(line), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        assert ("Traceback" in outcome.output) == (status == 3), outcome.output
        return outcome

    return run
