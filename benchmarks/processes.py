"""Whole processes, and their peak resident size."""

import subprocess
import sys

# Linux carries a process's peak over from the one that starts it, so a small one does.
_WRAPPER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_megabytes(*arguments: object) -> float:
    """Runs Python with these arguments."""
    command = [sys.executable, "-IS", "-c", _WRAPPER, sys.executable, *map(str, arguments)]
    return int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) * 1024 / 1e6
