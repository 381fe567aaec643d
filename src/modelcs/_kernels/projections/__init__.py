"""Dynamic programs, by which signals are projected on trees, sequences and single paths."""
