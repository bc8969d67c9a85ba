from . import protocols
from .core.errors import (
    CheckpointError,
    FeedOverflowError,
    IncompatibleSketchError,
    InputError,
    LabelCollisionError,
    NegativeCountWarning,
    RecoveryError,
    ResourceError,
    SketchFormatError,
    SourceError,
    StorageError,
    StreamSketchError,
    StreamSketchWarning,
)
from .core.events.batch import Batch, Rejected
from .core.labels.column import Labels
from .core.sketch import Sketch
from .engine.distributed.cluster import run_parallel
from .engine.distributed.sharded import ShardedConnectivity
from .engine.loading import from_bytes, load
from .engine.passes import baswana_sen_spanner, filtering_spanner, read_graph
from .engine.run.pipeline import Pipeline, run
from .engine.run.reporter import Reporter
from .engine.run.status import Status
from .engine.sources.discovery import open_source
from .engine.sources.interface import Message, Partition, Reading, Source
from .engine.timeline import Timeline, timeline
from .graphs.connectivity.bipartiteness import Bipartiteness, Bipartition
from .graphs.connectivity.feed import ChangeFeed
from .graphs.connectivity.minimum_forest import MinimumSpanningForest
from .graphs.connectivity.sketch import Component, Connectivity
from .graphs.cuts.edge_connectivity import Cut, EdgeConnectivity
from .graphs.results.compare import spectral_error, stretch
from .graphs.results.components import Components
from .graphs.results.graph import Graph
from .graphs.spanners.spanner import Spanner, SpannerGraph
from .graphs.spectral.sparsifier import SpectralSparsifier
from .keys.heavy.heavy_hitters import HeavyHitters
from .keys.norms.distinct import DistinctCount
from .keys.norms.divergence import Divergence
from .keys.norms.moments import Moments
from .keys.sampling.recovery import L0Sampler, SparseRecovery
from .points.compression.quad_sketch import QuadSketch
from .points.compression.reducer import DistributionReducer
from .points.density.kernel_density import KernelDensity
from .points.distances.distance_sums import DistanceSums
from .points.distances.projection import MaxHash, Projection
from .points.matrices.distance.distance_matrix import DistanceMatrix
from .points.matrices.kernel.kernel_matrix import KernelMatrix
from .points.sample import PointSample
from .points.transport.earth_mover import EarthMover
from .points.transport.index import EarthMoverIndex
from .points.transport.matching import chamfer, flowtree

__all__ = [
    "Batch",
    "Bipartiteness",
    "Bipartition",
    "ChangeFeed",
    "CheckpointError",
    "Component",
    "Components",
    "Connectivity",
    "Cut",
    "DistanceMatrix",
    "DistanceSums",
    "DistinctCount",
    "DistributionReducer",
    "Divergence",
    "EarthMover",
    "EarthMoverIndex",
    "EdgeConnectivity",
    "FeedOverflowError",
    "Graph",
    "HeavyHitters",
    "IncompatibleSketchError",
    "InputError",
    "KernelDensity",
    "KernelMatrix",
    "L0Sampler",
    "LabelCollisionError",
    "Labels",
    "MaxHash",
    "Message",
    "MinimumSpanningForest",
    "Moments",
    "NegativeCountWarning",
    "Partition",
    "Pipeline",
    "PointSample",
    "Projection",
    "QuadSketch",
    "Reading",
    "RecoveryError",
    "Rejected",
    "Reporter",
    "ResourceError",
    "ShardedConnectivity",
    "Sketch",
    "SketchFormatError",
    "Source",
    "SourceError",
    "Spanner",
    "SpannerGraph",
    "SparseRecovery",
    "SpectralSparsifier",
    "Status",
    "StorageError",
    "StreamSketchError",
    "StreamSketchWarning",
    "Timeline",
    "baswana_sen_spanner",
    "chamfer",
    "filtering_spanner",
    "flowtree",
    "from_bytes",
    "load",
    "open_source",
    "protocols",
    "read_graph",
    "run",
    "run_parallel",
    "spectral_error",
    "stretch",
    "timeline",
]

__version__: str
