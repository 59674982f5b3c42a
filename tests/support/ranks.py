"""Real MPI ranks that stay up and run the functions that a test sends them."""

import contextlib
import importlib
import os
import sys
import tempfile
from multiprocessing.connection import Client, Listener
from pathlib import Path

import cloudpickle

from .processes import ROOT, python, started

TIMEOUT = 200


class Ranks:
    def __init__(self, connections):
        self._connections, self.size = connections, len(connections)

    def outcomes(self, function):
        """What function(comm) returned or raised, on each rank."""
        for connection in self._connections:
            connection.send_bytes(cloudpickle.dumps(function))
        for connection in self._connections:
            if not connection.poll(TIMEOUT):
                self._connections = None  # they are out of step: fail the later tests at once
                raise TimeoutError("a rank hangs")
        return [cloudpickle.loads(connection.recv_bytes()) for connection in self._connections]

    def run(self, function):
        outcomes = self.outcomes(function)
        errors = [outcome for outcome in outcomes if isinstance(outcome, BaseException)]
        if errors:
            assert [(type(e), str(e)) for e in errors] == [(type(errors[0]), str(errors[0]))] * self.size
            raise errors[0]
        return outcomes


@contextlib.contextmanager
def start_ranks(size):
    with tempfile.TemporaryDirectory() as directory, Listener(str(Path(directory) / "socket")) as listener:
        listener._listener._socket.settimeout(60)
        command = python("-m", __name__, listener.address, ranks=size)
        with started(
            command, {"PYTHONPATH": os.environ.get("PYTHONPATH", "")}, cwd=ROOT, stdout=None, stderr=None
        ) as process:
            connections = sorted((listener.accept() for _ in range(size)), key=lambda each: each.recv())
            yield Ranks(connections)
            for connection in connections:
                connection.close()
            assert process.wait(60) == 0


def _serve(address):
    from mpi4py import MPI

    with Client(address) as connection, contextlib.suppress(EOFError):
        connection.send(MPI.COMM_WORLD.Get_rank())
        while True:
            function = cloudpickle.loads(connection.recv_bytes())
            try:
                outcome = function(MPI.COMM_WORLD)
            except Exception as error:
                outcome = error
            connection.send_bytes(cloudpickle.dumps(outcome))


if __name__ == "__main__":
    # The rest of that folder is not for these ranks, which are sent sparse arrays.
    importlib.import_module("tests.support.first_on_path.sitecustomize")
    _serve(sys.argv[1])
