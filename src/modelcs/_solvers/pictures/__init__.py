"""Recovering dense pictures, with nothing but products with A."""
