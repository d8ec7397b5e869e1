"""Pick: the best of the inputs, each taken as the partition."""

from fractions import Fraction

from ..blockwise.given import input_state
from ..blockwise.job import Job, Steps
from ..blockwise.plan import SHARED_RUNS
from ..core.objective import Objective


def input_scores(job: Job, objective: Objective, inputs: list[int]) -> dict[int, Fraction]:
    def scored(j: int) -> Steps[Fraction]:
        state = yield from input_state(job, objective, j)
        job.engine.discard(*state.data)
        return state.score(objective)

    batches = (inputs[at : at + SHARED_RUNS] for at in range(0, len(inputs), SHARED_RUNS))
    return {j: score for batch in batches for j, score in zip(batch, job.together([scored(j) for j in batch]))}


def pick(job: Job, objective: Objective, offered: list[list[int]]) -> list[tuple[Fraction, int]]:
    """For each run, the score and the number of the best input that it sees."""
    score = input_scores(job, objective, sorted(set().union(*offered)))
    return [(score[j], j) for j in (max(inputs, key=score.__getitem__) for inputs in offered)]
