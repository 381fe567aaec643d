"""Expectation propagation between the measurements and a learned prior."""
