"""`DistanceMatrix`: its metrics, and their fast products."""
