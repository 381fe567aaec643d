"""What a signal may be: the models and their oracles."""
