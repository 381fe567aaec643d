"""What can be said of answers. Solvers may stop when only noise is left, but do not grant success.

`residuals.examine` finds what an answer leaves of y, by which the default decides whether to go on.
`verdict.judge` turns the last findings into statuses and successes.
"""
