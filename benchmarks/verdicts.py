"""How often `Result.success` is true and false, and what bad readings cost."""

import warnings

import numpy as np
from loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import modelcs as mc
from tests import ordinary, verdicts
from tests.instruments import on_true_support
from tests.problems import error

from .common import main, seconds

PROBLEMS, FOR_A_FAMILY = 1000, 60


def _outcome(seed: int) -> tuple[bool, bool, bool]:
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return verdicts.outcome(verdicts.draw(seed))


def rates() -> None:
    """Seeded problems over eleven operators, five models and seven noise levels; half too hard."""
    seeds = range(10_000, 10_000 + PROBLEMS)
    success, wrong, right = np.array(list(get_reusable_executor().map(_outcome, seeds))).T
    print(f"{wrong.sum()} of {PROBLEMS} results are wrong")
    print(f"{(success & wrong).sum()} of {success.sum()} successes are wrong")
    print(f"{(success & right).sum()} of {right.sum()} results near the yardstick's are successes")


def _ordinary(name: str, seed: int) -> tuple[bool, ...]:
    with threadpool_limits(1):
        draw = (ordinary.TUNED | ordinary.UNSEEN)[name]
        return ordinary.outcome(draw(np.random.default_rng([seed, *name.encode()])))[:5]


def families() -> None:
    """Wrong successes; good results that are successes; results far off that get a warning."""

    def show(name: str, rows: np.ndarray) -> None:
        success, wrong, good, far, warned = rows.T
        pairs = (wrong, success), (success, good), (warned, far)
        print(f"{name:32}", *(f"{(part & of).sum():5} of {of.sum():<5}" for part, of in pairs))

    for title, group in [("TUNED", ordinary.TUNED), ("UNSEEN", ordinary.UNSEEN)]:
        tables = []
        for name in group:
            jobs = [name] * FOR_A_FAMILY, range(FOR_A_FAMILY)
            tables.append(np.array(list(get_reusable_executor().map(_ordinary, *jobs))))
            show(name, tables[-1])
        show(f"all {len(group)} {title}", np.vstack(tables))


def readings() -> None:
    """32 of 1,024 entries from 256 readings at 40 dB: errors over the yardstick's, and times."""
    model, rows = mc.Sparse(1024, 32), {}
    for seed in range(9):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((256, 1024)), model.sample(rng)
        rank, ones = rng.permutation(256), np.ones(256)
        uneven, noise = np.where(rank < 64, 30.0, 1.0), rng.standard_normal(256)
        student = np.sqrt(2 / rng.chisquare(2, 256))
        for name, levels, weights in [
            ("clean", ones, None),
            ("5 outliers of 10 deviations of y", np.where(rank < 5, 1e3, 1.0), None),
            ("50 such outliers", np.where(rank < 50, 1e3, 1.0), None),
            ("Student's t with 2 degrees of freedom", student, None),
            ("a quarter 30 times as noisy, untold", uneven, None),
            ("the same with weights", uneven, uneven**-2),
        ]:
            y = A @ x + 0.01 * (A @ x).std() * levels * noise
            found = mc.recover(A, y, model, weights=weights).x
            yardstick = on_true_support(A / levels[:, None], y / levels, x)
            took = seconds(mc.recover, A, y, model, weights=weights, repeats=1)
            plain = error(mc.recover(A, y, model, "htp").x, x)
            best = error(yardstick, x)
            rows.setdefault(name, []).append([error(found, x) / best, plain / best, took])
    for name, figures in rows.items():
        print("{:40} {:.2f}, HTP {:.1f}; {:.3f} s".format(name, *np.median(figures, axis=0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(rates, families, readings)
