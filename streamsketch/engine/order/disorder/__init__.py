"""Noticing the records that a run could not put in order, and telling its user."""
