"""Earth mover's and Chamfer distances between sets of points, and a search by the first."""

from ..._moved import find_moved

__getattr__ = find_moved  # old pickles name a module that stood where this package does
