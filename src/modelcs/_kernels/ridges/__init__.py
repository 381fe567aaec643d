"""The steps of `track` that visit every pixel or every point of a ridge."""
