"""Made ensembles on which the tree's answer is worse without one of its rules."""

import made
import numpy as np
import pytest

from dconsensus import compare, consensus

UNEVEN = made.gaussians, (1, [500, 100, 30, 30], 4, 6)
PAIRS_APART = made.with_rare, (0, 20, 2)
RARE_AND_ASTRAY = made.with_rare, (0, 3, 6, 0.15)
CASES = {
    "DEGREE_POWER": (made.with_rare, (0, 10, 2)),
    "ENTROPY_SCALE": RARE_AND_ASTRAY,
    "SMALLEST": (made.planted, (1, [400, 400] + [2] * 100, 5, 0.2)),
    "LOOSEST": (made.planted, (0, [4] * 400, 6, 0)),
    "UNSEEN_ROUNDS": (made.planted, (0, [8] * 900, 5, 0, 0, 2)),
    "UNLABELLED": (made.planted, (1, [100] * 10, 20, 0.05, 0.7)),
    "TWIG": PAIRS_APART,
    "REFINED": PAIRS_APART,
    "CONTRAST": UNEVEN,
    "NARROW": UNEVEN,
    "MOSTLY": UNEVEN,
    "LEAK": (made.gaussians, (0, [1200, 60], 3, 5, 1, 100)),
    "RARE": RARE_AND_ASTRAY,
    "LOPSIDED": (made.with_rare, (1, 3, 6, 0.15)),
    "FEWEST_ITEMS": PAIRS_APART,
    "LEAST_GAIN": PAIRS_APART,
    "EARLY": (made.gaussians, (2, [25] * 30, 10, 4, 0, 24)),
    "SUBGROUP_NECK": (made.gaussians, (0, [3000, 400], 2, 5, 1, 64)),
    "CHAIN": (made.bars, (2, [450, 150], 16)),
}


@pytest.fixture
def without(tree_rules):
    return lambda rule: tree_rules["with_constants"](**{rule: tree_rules["OFF"][rule]})


@pytest.mark.parametrize("rule", CASES)
def test_the_groups_are_found_less_well_without(tree_rules, without, rule):
    make, arguments = CASES[rule]
    labels, truth = make(*arguments)
    indices = tree_rules["outcome"](labels, truth)[:2]
    with without(rule):
        assert np.subtract(indices, tree_rules["outcome"](labels, truth)[:2]).max() > 0.04


def test_noisy_inputs_would_pass_for_a_continuum(tree_rules, without):
    labels, truth = made.planted(0, [60] * 8, 10, wrong=0.35)
    assert tree_rules["outcome"](labels, truth)[2] == "overlapping"
    with without("NEARLY_SOLID"):
        assert tree_rules["outcome"](labels, truth)[2] == "continuum"


def test_a_rare_mix_of_common_labels_would_be_lost(without):
    labels, _ = made.planted(0, [2000] * 10, 10, wrong=0)
    labels[-4:] = np.arange(10)
    assert consensus(labels, method="tree").n_clusters == 11
    with without("MISFIT_ROUNDS"):
        assert consensus(labels, method="tree").n_clusters == 10


def with_finer_inputs(size, astray):
    """Four classes that pair up. Most inputs see the pairs; the others see the classes, but for a share astray."""
    fine, truth = made.planted(0, [size] * 4, 7, wrong=0)
    fine ^= np.random.default_rng(0).random(fine.shape) < astray
    return np.c_[np.transpose([truth // 2] * 23), fine], truth


def test_subgroups_that_only_the_finer_inputs_see_are_a_second_reading(without):
    labels, truth = with_finer_inputs(30, astray=0.03)
    found = consensus(labels, method="tree")
    assert found.summary["tree"]["readings"]["subgroups"] == 4 and not found.summary["tree"]["clear"]
    assert compare(found.cut(4), truth)["ari"] == 1
    assert consensus(with_finer_inputs(30, astray=0.5)[0], method="tree").summary["tree"]["clear"]
    with without("AGREED_NECK"):
        assert consensus(labels, method="tree").summary["tree"]["clear"]


def test_a_gap_between_a_few_items_is_no_second_reading(without):
    labels, _ = with_finer_inputs(6, astray=0.03)
    assert consensus(labels, method="tree").summary["tree"]["clear"]
    with without("FEWEST_SUBGROUP"):
        assert not consensus(labels, method="tree").summary["tree"]["clear"]
