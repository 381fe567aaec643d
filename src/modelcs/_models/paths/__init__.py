"""Models whose supports are paths across the columns, and the flows that project on them."""
