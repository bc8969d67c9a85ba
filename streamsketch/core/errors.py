"""The exceptions and warnings that streamsketch raises."""


class StreamSketchError(Exception):
    """The base class of every error that streamsketch raises.

    Examples:
        >>> import streamsketch
        >>> try:
        ...     streamsketch.from_bytes(b"hello")
        ... except streamsketch.StreamSketchError as error:
        ...     print(error)
        not a saved sketch
    """


class InputError(StreamSketchError, ValueError):
    """A parameter, an event or a source is invalid.

    The message names the value and the rule that it breaks. The sketch is unchanged: no event of a
    refused batch is applied.

    Examples:
        >>> from streamsketch import Connectivity, InputError
        >>> try:
        ...     Connectivity().insert([1, 2], [3, 4, 5])
        ... except InputError as error:
        ...     print(error)
        columns differ in length: src has 2 and dst has 3
    """


class LabelCollisionError(InputError):
    """Two different labels have the same 64-bit key, so a sketch cannot tell them apart.

    Text labels are hashed to 64 bits, so among n labels this happens by chance with probability
    about n^2 / 2^65. The message names both labels. Rename one of them.
    """


class IncompatibleSketchError(StreamSketchError, ValueError):
    """Two sketches differ in class or in a parameter, so they cannot be added or subtracted.

    Examples:
        >>> from streamsketch import Connectivity, IncompatibleSketchError
        >>> try:
        ...     Connectivity(seed=1) + Connectivity(seed=2)
        ... except IncompatibleSketchError as error:
        ...     print(error)
        cannot combine sketches that differ in seed: 1 and 2
    """


class RecoveryError(StreamSketchError):
    """A query could not recover and verify its answer, and so gives none.

    The sketch is unchanged, and can take more events. The message says what to change, which is
    usually to replay the stream into a larger sketch.
    """


class FeedOverflowError(StreamSketchError):
    """A change feed went unread for so long that it dropped its oldest changes."""


class SketchFormatError(StreamSketchError, ValueError):
    """A file or byte string is not a sketch that this release can read.

    It may be something else altogether, be truncated or damaged, or come from a later release. The
    message says which.
    """


class StorageError(StreamSketchError, OSError):
    """The operating system refused to read or write a file. The message names the file."""


class SourceError(StreamSketchError):
    """A broker or a cluster cannot be reached, or has refused a request."""


class ResourceError(StreamSketchError, MemoryError):
    """The process lacks memory or threads, or a run has stopped short of its `max_memory`.

    The last checkpoint is intact, and the same run resumes from it once it is given more.
    """

    def __new__(cls, *arguments: object) -> "ResourceError":
        """Make one. Dask unpickles errors by this call, which `MemoryError`'s own would refuse."""
        return Exception.__new__(cls, *arguments)


class CheckpointError(StreamSketchError):
    """A run cannot resume from its checkpoint without losing or repeating events.

    This happens, for example, when the source or the sketch's parameters have changed since the
    checkpoint was written.
    """


class StreamSketchWarning(UserWarning):
    """The base class of warnings: an answer was given, but the input deserves a look.

    To treat these as errors, call `warnings.simplefilter("error", StreamSketchWarning)`.
    """


class NegativeCountWarning(StreamSketchWarning):
    """A query ignored edges that were deleted more often than they were inserted.

    The answer describes the graph of the edges with positive counts. A common cause is a stream
    that was read from the middle, and so lacks the inserts that some deletes undo.
    """
