"""Minimum-cost flows, by which signals are projected on paths."""
