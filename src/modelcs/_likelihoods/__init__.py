"""How a reading comes from `A x`.

A likelihood is a `Batch`. It offers solvers a Gaussian stand-in for itself, as a weight for each
reading, and learns from the errors with which a solver's answer predicts the readings.
"""
