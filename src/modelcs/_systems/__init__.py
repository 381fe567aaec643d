"""Operators made ready for solvers. `system.System` is what they see; the rest is its parts."""
