"""`KernelMatrix`: sampling from its rows, and what is built on that."""
