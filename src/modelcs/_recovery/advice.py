"""What users are told: each status's meaning, what to try next, and warnings."""

_MOST_CANCELLATION = 10.0  # well-separated entries give about 1

_MEANINGS = {
    "converged": "A signal in the model explains the measurements.",
    "stalled": (
        "No signal in the model was found that explains y, as is normal for noisy or real data."
    ),
    "max_iter": "The run was cut short.",
    "diverged": "The iterates grew without bound.",
    "stopped": "The callback stopped the run.",
    "underdetermined": "Too few measurements: wrong signals in the model would fit them as well.",
}
_DOWN_TO_NOISE = (
    "Recovered down to the noise: a signal in the model explains y, but for what looks like noise."
)

# Each piece of advice, after the fact that would make it idle.
_ADVICE = {
    "stalled": (
        ("noise", "pass noise= if you know it"),
        ("holdout", "pass holdout=0.1 to estimate the error"),
        ("auto", 'use solver="auto"'),
        ("noise floor", "take more measurements or try another model"),
    ),
    "max_iter": (("", "raise max_iter"), ("no restart", "go on from result.x")),
    "diverged": (
        ("own step", "use step=None"),
        ("normalize", "use normalize=True"),
        ("auto", 'use solver="auto"'),
        ("", "check that A and y belong together"),
    ),
    "stopped": (("no restart", "go on from result.x"),),
    "underdetermined": (("", "take more measurements"), ("", "use a smaller model")),
}


def explanation(status: str, facts: frozenset[str]) -> str:
    """`facts` holds the options that a call has used; "noise floor" if only noise is left; and
    "no restart" if the solver has learned more than x, which a new call would lose."""
    is_noise = status == "stalled" and "noise floor" in facts
    meaning = _DOWN_TO_NOISE if is_noise else _MEANINGS[status]
    steps = [step for fact, step in _ADVICE.get(status, ()) if fact not in facts]
    if "x0" not in facts:
        steps = [step.replace("go on from result.x", "pass x0=result.x to go on") for step in steps]
    return f"{meaning} You could {'; or '.join(steps)}." if steps else meaning


def about_problem(m: int, k: int, mismatch: float) -> list[str]:
    """Warnings about m measurements of k entries, through an adjoint with a relative error."""
    found = []
    if m <= k:
        found.append(
            f"too few measurements: {m} cannot determine the model's {k} free entries; "
            "take at least twice as many as that, or use a smaller model"
        )
    if mismatch:
        found.append(
            f"A.rmatvec differs from the adjoint of A.matvec by about {mismatch:.1%}; the result "
            "fits A.matvec, but an exact adjoint is faster and may need fewer measurements"
        )
    return found


def about_result(residual: float, cancellation: float, solver: str) -> list[str]:
    """Warnings about a result, from its residual and the size of its terms, both relative to y."""
    mend = "check A and the model" if solver in ("auto", "sparse-bayes") else 'use solver="auto"'
    found = []
    if not residual <= 1 + 1e-5:
        found.append(f"the result fits y worse than zeros would, so do not use it; {mend}")
    if cancellation > _MOST_CANCELLATION:
        found.append(
            "the result is huge, because nearly parallel columns of A cancel in it, and is "
            f"probably wrong; {mend}"
        )
    return found
