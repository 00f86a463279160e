import json
from dataclasses import dataclass

import pytest
from click.testing import CliRunner

from hookstash.cli import main


@dataclass
class Ran:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli():
    """Runs a client command in this process, which is far quicker than starting one."""

    def run(*args, input=None, env=None):
        result = CliRunner().invoke(main, list(map(str, args)), input, env, catch_exceptions=False)
        return Ran(result.exit_code, result.stdout, result.stderr)

    return run
