"""Smaller forms of points and of distributions that are held in memory."""
