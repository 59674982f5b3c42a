"""The mark on layers that we add to a graph in front of its leaves."""

from collections.abc import Set
from typing import Any

from dask.highlevelgraph import MaterializedLayer


class OwnSteps(MaterializedLayer):
    """Chunks that are cheap to make again and that no user's task reads, so a leaf may take their place."""

    def cull(self, keys: Set[Any], all_hlg_keys: Any) -> tuple["OwnSteps", dict[Any, Any]]:
        """Dask's own keeps a whole layer whenever as many keys are wanted as it has, even if they are others."""
        kept = {key: node for key, node in self.mapping.items() if key in keys}
        return OwnSteps(kept, self.annotations), {key: set(node.dependencies) for key, node in kept.items()}
