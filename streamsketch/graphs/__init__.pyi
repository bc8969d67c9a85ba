from .connectivity.feed import take_changes
from .connectivity.rehearsal import rehearse
from .connectivity.sketch import ask_components, ask_members, ask_path
from .live.changes import Changes
from .results.components import describe_components
from .results.difference import Difference
from .results.graph import MATRIX_MARKET
from .sharding.rehearsal import rehearse_shards
from .spanners.spanner import describe_spanner, events_read
from .spectral.sampling.rehearsal import rehearse_flows
from .stand_ins import standing_in

__all__ = [
    "MATRIX_MARKET",
    "Changes",
    "Difference",
    "ask_components",
    "ask_members",
    "ask_path",
    "describe_components",
    "describe_spanner",
    "events_read",
    "rehearse",
    "rehearse_flows",
    "rehearse_shards",
    "standing_in",
    "take_changes",
]
