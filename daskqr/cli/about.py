"""`daskqr info` and `daskqr tree`."""

import argparse
import dataclasses

from ..config import configuration, show_config
from ..mpi import trace_tree
from .report import as_json


def run(arguments: argparse.Namespace) -> None:
    if arguments.command == "tree":
        trace = trace_tree(arguments.cols, root=arguments.root, commute=arguments.commute, quiet=True)
        print(as_json(dataclasses.asdict(trace)) if arguments.json else trace)
    elif arguments.json:
        print(as_json(configuration()))
    else:
        show_config()
