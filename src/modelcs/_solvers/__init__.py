"""Solvers: functions from a `Problem` and a start to a `Fit` or a `Posterior` for each signal.

Each has a file of its name, and runs its step in `loop.iterate`. `default` calls them in turn.
"""
