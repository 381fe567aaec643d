"""Solvers: functions from a `Problem` and a start to `Answers`, for a whole batch.

Each has a file of its name, and runs its step in `loop.iterate`. `default` chooses among them.
"""
