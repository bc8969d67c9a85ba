"""What a small run uses in place of the kernels of connectivity.

`core/jit/stand_ins.py` says when. Importing this package registers them.
"""

from ...core.jit import interpreted_when_small
from ...core.jit import standing_in as standing_in
from .. import union_find
from ..connectivity import boruvka_kernels
from . import cuts as cuts
from . import lists as lists
from . import samplers as samplers

interpreted_when_small(250_000, lambda lists, *_: len(lists[0]) + len(lists[1]))(
    boruvka_kernels.join_lists
)
interpreted_when_small(500_000)(union_find.flatten)
interpreted_when_small(50_000, lambda _, edges: len(edges))(union_find.join)
