from . import catalog, defaults, spelling
from .distributed.cluster import connected
from .distributed.folder import MANIFEST
from .distributed.sharded import sizing_of
from .http.history import History
from .http.monitor import Extras
from .http.replay import replay_step
from .http.server import Server
from .http.service import create_app
from .long_keys import AbridgedHeavyHitters, key_bytes_for
from .modes.choice import with_mode
from .passes import check_rereadable
from .sources.clock import Clock
from .sources.interface import IN_PROGRESS, bad_record, batches
from .sources.packing import Packer

__all__ = [
    "IN_PROGRESS",
    "MANIFEST",
    "AbridgedHeavyHitters",
    "Clock",
    "Extras",
    "History",
    "Packer",
    "Server",
    "bad_record",
    "batches",
    "catalog",
    "check_rereadable",
    "connected",
    "create_app",
    "defaults",
    "key_bytes_for",
    "replay_step",
    "sizing_of",
    "spelling",
    "with_mode",
]
