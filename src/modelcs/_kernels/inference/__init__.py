"""Belief propagation, and the compiled twins of solvers, systems and priors."""
