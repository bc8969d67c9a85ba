"""Getting a process ready to serve a watched graph."""

from . import overview
from .feed import take_changes
from .sketch import Connectivity, ask_components


def rehearse() -> None:
    """Load or compile the kernels of the change feed and of the live queries, on toy graphs.

    Otherwise the first query of each kind would do it, while the stream and other queries wait.
    """
    for a, b, c in (1, 2, 3), ("a", "b", "c"):
        graph = Connectivity()
        with graph.watch() as feed:
            graph.insert([a, b, c], [b, c, a])
            graph.delete([a], [b])
            take_changes(feed).to_arrow()
            ask_components(graph)
            graph.connected(str(a), str(b))
            graph.connected([a], [b])
            graph.component(a)
            graph.path(a, b)
            overview.size_distribution(graph)
            overview.largest_components(graph, 1)
            overview.member_page(graph, a, 0, 1)
            overview.forest_around(graph, a, 2)
