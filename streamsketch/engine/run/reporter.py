"""The "report" stage: code of the caller's that runs inside the run loop."""

from typing import Any


class Reporter:
    """Hears of a pipeline's progress, and keeps its own place in the pipeline's checkpoints.

    Override the methods that you need. They are called on the pipeline's thread, between batches,
    so they may query the sketches. A reporter that writes output can write it exactly once: `state`
    makes the output durable and returns its size, and `start` cuts it back to that size.

    Attributes:
        needs_order: Whether it looks at the sketches before the end. If so, partitions are merged
            by time under a window. Set it to False if it only shows progress.

    Examples:
        >>> from streamsketch import Connectivity, run
        >>> g = Connectivity()
        >>> class Printer(Reporter):
        ...     def report(self):
        ...         print(g.events, "events")
        >>> _ = run([("+", "a", "b"), ("+", "b", "c")], g, reporters=[Printer()])
        2 events
    """

    needs_order: bool = True

    def start(self, state: Any) -> None:
        """Hear that reading is about to begin, and that any checkpoint has been restored.

        Args:
            state: What `state` returned for that checkpoint, or None.
        """

    def report(self) -> None:
        """Hear that a batch has been applied."""

    def state(self) -> Any:
        """Return plain JSON data for the checkpoint that is about to be written."""
        return None
