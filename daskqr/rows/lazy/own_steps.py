"""The mark on layers that we add to a graph in front of its leaves."""

from collections.abc import Set

from dask.highlevelgraph import MaterializedLayer
from dask.typing import Key


class OwnSteps(MaterializedLayer):
    """Chunks that are cheap to make again and that no user's task reads, so a leaf may take their place."""

    def cull(self, keys: Set[Key], all_hlg_keys: object) -> tuple["OwnSteps", dict[Key, set[Key]]]:
        """Dask's own keeps a whole layer whenever as many keys are wanted as it has, even if they are others."""
        kept = {key: node for key, node in self.mapping.items() if key in keys}
        return OwnSteps(kept, self.annotations), {key: set(node.dependencies) for key, node in kept.items()}
