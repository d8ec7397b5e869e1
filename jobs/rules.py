"""What the tree loses without each of its rules, in the adjusted Rand index with K chosen and with the true K.

python jobs/rules.py ablation FOLDER...   ensembles as jobs/ensembles.py writes them
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from dconsensus import compare, consensus
from dconsensus.algorithms.tree import constants

MISSING = -2
OFF = {
    "DEGREE_POWER": 0,
    "ENTROPY_SCALE": np.inf,
    "SMALLEST": 0,
    "LOOSEST": -1,
    "MISFIT_ROUNDS": 0,
    "UNSEEN_ROUNDS": 0,
    "UNLABELLED": 1,
    "TWIG": 0,
    "REFINED": 1,
    "CONTRAST": np.inf,
    "NARROW": -1,
    "LEAK": -1,
    "RARE": 0,
    "LOPSIDED": 0,
    "FEWEST_ITEMS": 1,
    "LEAST_GAIN": 0,
    "EARLY": 0,
    "MOSTLY": 0,
    "SUBGROUP_NECK": np.inf,
    "AGREED_NECK": -1,
    "FEWEST_SUBGROUP": 0,
    "CHAIN": np.inf,
    "NEARLY_SOLID": np.inf,
    "HEAP": np.inf,
}


@contextmanager
def with_constants(**values: float) -> Iterator[None]:
    modules = [module for name, module in sys.modules.items() if name.startswith(constants.__package__)]
    with ExitStack() as stack:
        for module in modules:
            for name in values.keys() & vars(module).keys():
                stack.enter_context(patch.object(module, name, values[name]))
        yield


def outcome(labels: np.ndarray, truth: np.ndarray) -> tuple[float, float, str]:
    """The two indices, and the verdict."""
    tree = consensus(labels, method="tree", missing=MISSING, progress=False)
    known = truth >= 0
    given = tree.cut(min(len(np.unique(truth[known])), len(tree.tree) + 1))
    chosen, told = (compare(own[known], truth[known])["ari"] for own in (tree.labels, given))
    return chosen, told, tree.summary["tree"]["verdict"]


def ablation(given: argparse.Namespace) -> None:
    from measure import heading, row

    paths = [path for folder in given.matrices for path in sorted(folder.glob("*.npz"))]
    sets = [(arrays["labels"], arrays["truth"].astype(int)) for arrays in map(np.load, paths)]
    usual = [outcome(*own) for own in sets]
    heading("rule", "mean loss", "worst loss", "on", "verdicts changed")
    for rule, value in OFF.items():
        with with_constants(**{rule: value}):
            found = [outcome(*own) for own in sets]
        loss = np.array([own[:2] for own in usual]) - [own[:2] for own in found]
        changed = sum(a[2] != b[2] for a, b in zip(usual, found))
        row(rule, f"{loss.mean():.3f}", f"{loss.max():.2f}", paths[loss.max(axis=1).argmax()].stem, changed)


if __name__ == "__main__":
    from measure import main

    main(__doc__, ablation)
