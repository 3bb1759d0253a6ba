"""The connected parts of a graph that is given by its edges."""

import numpy as np
import scipy

from .validation import Array


def components(first: Array, second: Array, count: int) -> tuple[int, Array]:
    """How many parts `count` nodes make, and each node's part."""
    links = scipy.sparse.csr_matrix((np.ones(len(first)), (first, second)), (count, count))
    return scipy.sparse.csgraph.connected_components(links, directed=False)
