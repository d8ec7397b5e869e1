"""`--weights auto`: near copies of an input count once."""

from fractions import Fraction

import numpy as np

from ..assess import copies
from ..blockwise import pieces
from ..blockwise.job import Job
from ..core.objective import Objective
from ..core.pieces import has_tiny_labels
from ..errors import InputError
from ..io.matrix import Matrix
from .session import Session

MOST_INPUTS = 200  # all pairs of them are compared


def label_distances(job: Job, weight: np.ndarray) -> np.ndarray:
    """Between the inputs. Those of `weight` 0 have no say in how rows are drawn."""
    if job.plan.inputs > MOST_INPUTS:
        raise InputError(f"--weights auto compares up to {MOST_INPUTS} inputs, and there are {job.plan.inputs:,}.")
    step = pieces.distance_step(job, by_label=pieces.has_tiny_labels(job, weight))
    return job.sweep([step], lasting=False)[0].apply(copies.distances).fetch()


def weights_for(distances: list[np.ndarray]) -> list[Fraction]:
    """Clusterings and tables of pairs are each compared among themselves, and have NaN for the other kind."""
    found = []
    for distance in distances:
        own = np.flatnonzero(~np.isnan(np.diag(distance)))
        found += [own[some].tolist() for some in copies.find_copies(distance[np.ix_(own, own)])]
    return copies.shared_weights(found, len(distances[0]))


def automatic_weights(session: Session, matrix: Matrix, memory: int) -> list[Fraction]:
    plan = session.plan(matrix, memory)
    if plan.in_memory and plan.inputs <= MOST_INPUTS:
        codes = matrix.cells.read(0, plan.items)
        by_label = has_tiny_labels(Objective.of(plan.inputs).rows(codes))
        return weights_for([copies.distances([copies.sample_rows(codes, 0, plan.items, by_label)])])
    job = session.job(session.engine(plan, [matrix], session.scratch()), plan, matrix)
    return weights_for([label_distances(job, np.ones(plan.inputs))])
