"""The one place that knows the modules which pickles of releases up to 0.3.0 name. `formats.py` reads their data.

They also name `kernel.local_r.Summary` and the estimators' modules, which need a line here if they move.
"""

import sys
from functools import partial
from types import ModuleType

from ..methods import load

# For each module that is gone, the names that `formats.py` answers for.
_GONE = {
    "solve": (),
    "solve.components": ("PCA",),
    "solve.engine": ("Affine", "Reduced"),
    "solve.regression": ("Fit",),
    "solve.triangles": ("qr_uppers",),
    "graph.fitting": ("DaskEngine",),
    "mpi.fitting": ("MpiEngine",),
}


def _moved(names: tuple[str, ...], name: str) -> object:
    if name not in names:
        raise AttributeError(name)
    return load("STAND_INS", "old_pickles.formats")[name]


for _module, _names in _GONE.items():
    sys.modules[f"daskqr.{_module}"] = _stand_in = ModuleType(f"daskqr.{_module}")
    vars(_stand_in).update(__getattr__=partial(_moved, _names), __path__=[])
