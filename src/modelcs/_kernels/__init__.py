"""Numba functions on plain NumPy arrays.

Importing a module here loads Numba, so the layers above import them inside the functions that
need them. No call runs for long: Python handles Ctrl-C only between calls.
"""
