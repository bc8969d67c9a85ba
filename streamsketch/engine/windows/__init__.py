"""Sliding windows for runs that count. Under a mode, the table is its own window."""
