"""The paper's general case: a reduction on a panel of columns, an update of those to its right, and so on.

It is written once, as calls that a `Runner` makes: tasks on Dask, and on MPI steps of all ranks. Start at `sweep.py`.
"""

from .grid import TileGrid, regrid, whole
from .plan import PanelPlan
from .runner import Call, Handle, Runner
from .sizes import cores_kept_busy, cut, has_many_columns, is_tall
from .sweep import Panels, factor_panels
