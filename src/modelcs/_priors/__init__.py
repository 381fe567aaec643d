"""What is believed about a signal before it is measured. `protocol` has the interface."""
