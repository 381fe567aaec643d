"""The one driver: checks, scaling, stopping, callbacks and results."""
