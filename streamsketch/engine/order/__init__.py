"""Event time: reading partitions, and putting their records in the order in which they apply."""
