"""From a user's call to a `Problem`, and from the solvers' answers to a `Result`."""
