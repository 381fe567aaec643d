"""What solvers and the verdict work on: a `Problem` for a whole batch, and its `Answers`."""
