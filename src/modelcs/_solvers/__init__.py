"""The solvers, one file each, and the problem that they are given."""
