"""The third seam: one file for each solver's `Step`, and the `plans` that run them."""
