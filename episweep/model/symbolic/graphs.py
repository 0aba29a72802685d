"""Questions about a directed graph of named nodes, put to `scipy.sparse.csgraph`."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np
from scipy.sparse import csgraph, csr_array

Node = TypeVar("Node", bound=Hashable)


def _adjacency(nodes: Sequence[Node], edges: Iterable[tuple[Node, Node]]) -> csr_array:
    index = {node: place for place, node in enumerate(nodes)}
    matrix = np.zeros((len(nodes), len(nodes)))
    for tail, head in edges:
        if tail in index and head in index:
            matrix[index[tail], index[head]] = 1.0
    return csr_array(matrix)


def components(
    nodes: Sequence[Node], edges: Iterable[tuple[Node, Node]], strong: bool = False
) -> list[tuple[Node, ...]]:
    """The connected components, in the order of `nodes`. Edges to other nodes are ignored."""
    if len(nodes) < 2:
        return [(node,) for node in nodes]
    connection = "strong" if strong else "weak"
    _, labels = csgraph.connected_components(_adjacency(nodes, edges), connection=connection)
    groups: dict[int, list[Node]] = {}
    for node, label in zip(nodes, labels, strict=True):
        groups.setdefault(label, []).append(node)
    return [tuple(group) for group in groups.values()]


def reachable(nodes: Sequence[Node], edges: Iterable[tuple[Node, Node]], start: Node) -> list[Node]:
    """`start` and the nodes to which a path leads from it, the nearest first."""
    graph, first = _adjacency(nodes, edges), nodes.index(start)
    return [nodes[x] for x in csgraph.breadth_first_order(graph, first, return_predecessors=False)]
