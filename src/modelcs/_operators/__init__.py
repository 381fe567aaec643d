"""How a signal is measured: linear operators, and their preparation for a solver."""
