"""Running a solver's stages on a batch, from which signals drop out as they finish."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._backend import Array
from .._solvers.base import Solver
from .._solvers.problem import Iterate, Problem, take
from .._solvers.schedule import Stage, schedule
from .result import Status
from .stopping import Outcome, Record, Tolerances, Watch, is_significant


@dataclass(frozen=True)
class Loop:
    """The rules of one call."""

    solver: Solver | None
    tolerances: Tolerances
    max_iter: int | None
    observe: Callable[[Record, Array], bool]
    """Sees each iterate, and may end that signal's recovery."""

    def run(self, problem: Problem, records: list[Record], x0: Array | None) -> None:
        """Fill in the records, which are in the order of the problem's signals."""
        backend, stages = problem.backend, schedule(self.solver, problem)
        latest: dict[int, Outcome] = {}
        for stage in stages:
            rows = [row for row, record in enumerate(records) if self._wants(record, stage)]
            if stage.continues:
                rows = [row for row in rows if row in latest]
            if not rows:
                continue
            start = None if x0 is None else take(x0, np.array(rows), backend)
            if stage.continues:
                start = backend.xp.stack([latest[row].x for row in rows])
            part = problem if len(rows) == len(records) else take(problem, np.array(rows), backend)
            part = part.prepared(stage.solver._whiten)
            endless = len(stages) == 1 and not self.tolerances.goal
            outcomes = self._stage(
                stage.solver, part, [records[row] for row in rows], start, endless
            )
            for row, outcome in zip(rows, outcomes, strict=True):
                self._judge(problem, stage, records[row], outcome)
                if outcome.misfit < np.inf:
                    latest[row] = outcome

    def is_exact(self, record: Record) -> bool:
        """Whether a signal in the model has explained y to within the tolerance."""
        return record.fit is not None and record.fit.misfit <= self.tolerances.exact * record.size

    def _wants(self, record: Record, stage: Stage) -> bool:
        if not record.size or record.interrupted or self.is_exact(record):
            return False
        return not (stage.needs_exact_signal and record.noise)

    def _judge(self, problem: Problem, stage: Stage, record: Record, outcome: Outcome) -> None:
        in_model = outcome.risk is None
        is_closer = record.fit is None or outcome.misfit < record.fit.misfit
        if in_model and is_closer and is_significant(problem, outcome, record.size):
            record.fit = outcome
        if not stage.continues and (record.answer is None or outcome.misfit < np.inf):
            record.answer = outcome

    def _stage(
        self, solver: Solver, problem: Problem, records: list[Record], start: Array, endless: bool
    ) -> list[Outcome]:
        backend, xp = problem.backend, problem.backend.xp
        if start is None:
            zero = backend.full((len(records), problem.A.shape[1]), 0, backend.dtype(problem.y))
            iterate = Iterate(zero, zero != 0, problem.y)
        else:
            iterate = Iterate(start, start != 0, problem.y - problem.A._forward(start))
        outcomes = [_outcome(solver, iterate, row, np.inf) for row in range(len(records))]
        watches = [Watch(solver, record, self.tolerances, endless) for record in records]
        active, steps = list(range(len(records))), 0

        while active:
            try:
                iterate = solver._step(
                    problem, iterate if steps else solver._start(problem, iterate)
                )
            except np.linalg.LinAlgError:  # unscaled data has left the floating-point range
                for at in active:
                    outcomes[at].status = Status.DIVERGED
                break
            steps += 1
            figures = [problem.misfit(iterate.residual)]
            figures += [] if iterate.risk is None else [iterate.risk]
            report = backend.download(xp.concat(figures, axis=1)).tolist()
            going = []
            for row, (at, (misfit, *rest)) in enumerate(zip(active, report, strict=True)):
                record, risk = records[at], rest[0] if rest else None
                if watches[at].is_best(misfit, risk):
                    outcomes[at] = _outcome(solver, iterate, row, misfit)
                    outcomes[at].risk = risk
                status = watches[at].status(misfit, risk)
                record.residuals.append(misfit if misfit < np.inf else np.inf)
                if self.observe(record, iterate.x[row, :]):
                    status = record.interrupted = Status.STOPPED
                elif len(record.residuals) == self.max_iter:
                    status = record.interrupted = status or Status.MAX_ITER
                elif self.max_iter is None and steps == solver._max_iter:
                    status = status or Status.MAX_ITER
                if status:
                    outcomes[at].status = status
                else:
                    going.append(row)
            if 0 < len(going) < len(active):
                problem = take(problem, np.array(going), backend)
                iterate = take(iterate, np.array(going), backend)
            active = [active[row] for row in going]
        return outcomes


def _outcome(solver: Solver, iterate: Iterate, row: int, misfit: float) -> Outcome:
    probability = None if iterate.probability is None else iterate.probability[row, :]
    return Outcome(solver, iterate.x[row, :], iterate.support[row, :], probability, misfit)
