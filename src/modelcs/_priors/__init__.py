"""The second seam: what is believed about a signal before it is measured. See `protocol`."""
