"""Sparse Bayesian learning, for operators with nearly parallel columns."""
