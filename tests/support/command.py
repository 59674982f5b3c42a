"""The command as the tests call it."""

import json
import warnings
from typing import NamedTuple

import numpy as np
import pytest

from daskqr.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


class Command:
    """The command, run in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments):
        with warnings.catch_warnings():
            status = main(list(map(str, arguments)))
        return Outcome(status, *self._capsys.readouterr())

    def json(self, *arguments):
        status, out, self.notices = self(*arguments, "--json")
        assert status == 0, self.notices
        return json.loads(out, parse_constant=pytest.fail)

    def r(self, *arguments):
        return np.array(self.json("r", *arguments)["r"])

    def error(self, *arguments):
        status, out, err = self(*arguments)
        assert (status != 0, out) == (True, ""), err
        assert err.startswith("daskqr: error: ")
        assert err.count("\n") == 1
        return err
