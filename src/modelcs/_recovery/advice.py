"""What users are told: each status's meaning, what to try next, and warnings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._verdict.verdict import Doubt

_MOST_CANCELLATION = 10.0  # well-separated entries give about 1
_NEGLIGIBLE = 1e-3  # a residual times its cancellation, which is roughly the error that it causes

UNFAIR_HOLDOUT = (
    "estimated_error may be far too low: the readings that holdout kept back cannot measure the "
    "error, as A blurs, has nearly parallel columns, or a few readings dominate; go by "
    "result.success"
)
CONVERTED = (
    "the result may be biased: many readings repeat, as if clipped, coarsely quantised or "
    "counted; if so, describe the instrument with likelihood=, from modelcs.likelihoods"
)
REFUTED = (
    "the data refute the model: x explains them, but with large entries that the model cannot "
    "hold, and which result.support leaves out; use a larger model or another, or leave it out"
)
_DOUBTS = {
    Doubt.UNSEEN_MEAN: (
        "the result's mean may be far off, as A does not see the picture's; measure it, which in a "
        "spectrum is the zero frequency"
    ),
    Doubt.NOT_UNIQUE: (
        "the result is not unique: columns of A that it uses are repeated or dependent, so other "
        "signals in the model fit as well; remove the repeated columns, or add measurements"
    ),
    Doubt.AMBIGUOUS: (
        "the result may be far off: the measurements do not single out a signal in the model; "
        "check that the signal is sparse, or take more measurements"
    ),
}

_MEANINGS = {
    "converged": "A signal in the model explains the measurements.",
    "stalled": (
        "No signal was found that explains y down to its noise, as is usual for real data."
    ),
    "max_iter": "The run was cut short.",
    "diverged": "The iterates grew without bound.",
    "stopped": "The callback stopped the run.",
    "underdetermined": "Too few independent measurements: other signals fit them as well.",
}
_DOWN_TO_NOISE = (
    "Recovered down to the noise: the measurements single out x, and what it leaves is noise."
)

_BEYOND_MODEL = (
    "Recovered: the measurements single out x, which has more large entries than the model allows."
)

PICTURE = "Recovered as a picture: x fits y, and detail that A does not see comes from the prior."
_FAR_OFF = "No signal was found that the measurements single out, and x is probably far off."

# Each piece of advice, after the fact that would make it idle.
_ADVICE = {
    "stalled": (
        ("noise", "pass noise= if you know it"),
        ("holdout", "pass holdout=0.1 to estimate the error"),
        ("auto", 'use solver="auto"'),
        ("success", "take more measurements or try another model"),
    ),
    "max_iter": (("", "raise max_iter"), ("bayesian", "go on from result.x")),
    "diverged": (
        ("own step", "use step=None"),
        ("normalize", "use normalize=True"),
        ("auto", 'use solver="auto"'),
        ("", "check that A and y belong together"),
    ),
    "stopped": (("bayesian", "go on from result.x"),),
    "underdetermined": (("", "take more measurements"), ("", "use a smaller model")),
}


def explanation(status: str, facts: frozenset[str]) -> str:
    """`facts` holds the options that a call has used, and any of "success", "model too small",
    "picture", "doubtful" and "bayesian".

    A Bayesian solver learns more than x, so it cannot go on from x."""
    is_noise = status == "stalled" and "success" in facts
    if status == "stalled" and "picture" in facts and not {"success", "doubtful"} & facts:
        return PICTURE + " To estimate its error, you could pass holdout=0.1." * (
            "holdout" not in facts
        )
    if is_noise and "model too small" in facts:
        return _BEYOND_MODEL
    if is_noise and "bayesian" in facts:  # the Bayesian solvers leave nothing to improve
        return _DOWN_TO_NOISE
    meaning = _DOWN_TO_NOISE if is_noise else _MEANINGS[status]
    meaning = _FAR_OFF if status == "stalled" and "doubtful" in facts else meaning
    steps = [step for fact, step in _ADVICE.get(status, ()) if fact not in facts]
    if "x0" not in facts:
        steps = [step.replace("go on from result.x", "pass x0=result.x to go on") for step in steps]
    return f"{meaning} You could {'; or '.join(steps)}." if steps else meaning


def too_few(m: int, k: int) -> str:
    """The warning for a failure from m measurements of a model with k >= m entries."""
    return (
        f"too few measurements: {m} cannot determine the model's {k} free entries; "
        "take at least twice as many as that, or use a smaller model"
    )


def about_adjoint(mismatch: float) -> str:
    """The warning for one with such a relative error."""
    return (
        f"A.rmatvec differs from the adjoint of A.matvec by about {mismatch:.1%}; the result "
        "fits A.matvec, but an exact adjoint is faster and may need fewer measurements"
    )


def about_results(
    residuals: NDArray[np.float64],
    cancellations: NDArray[np.float64],
    doubts: NDArray[Any],
    solver: str,
) -> set[str]:
    """Warnings about results, from their residuals and the sizes of their terms, relative to y."""
    mend = "check A and the model" if solver in ("auto", "sparse-bayes") else 'use solver="auto"'
    found = {warning for doubt, warning in _DOUBTS.items() if doubt in doubts}
    if not (residuals <= 1 + 1e-5).all():
        found.add(f"the result fits y worse than zeros would, so do not use it; {mend}")
    if ((cancellations > _MOST_CANCELLATION) & (cancellations * residuals > _NEGLIGIBLE)).any():
        found.add(
            "the result is huge, because nearly parallel columns of A cancel in it, and is "
            f"probably wrong; {mend}"
        )
    return found
