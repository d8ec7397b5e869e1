"""Small seeded ensembles with known classes, as (labels, truth). -2 is missing."""

import numpy as np


def kmeans(rng, points, least, most, runs=10):
    columns = []
    for clusters in np.linspace(least, most, runs).astype(int):
        centres = points[rng.choice(len(points), clusters, replace=False)]
        for _ in range(4):
            label = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
            member = np.eye(clusters)[label]
            centres = member.T @ points / np.maximum(member.sum(axis=0), 1e-9)[:, None]
        columns.append(label)
    return np.transpose(columns)


def gaussians(seed, sizes, dimensions, spread, far=0, most=30):
    """The last `far` classes lie far from the others."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    centres = rng.normal(0, spread, (len(sizes), dimensions))
    centres[len(sizes) - far :] *= 20 / spread
    return kmeans(rng, centres[truth] + rng.normal(size=(len(truth), dimensions)), max(2, most // 4), most), truth


def bars(seed, sizes, most=30):
    """Long classes side by side, of one density."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    along = rng.random(len(truth)) * np.array(sizes)[truth] / 30
    return kmeans(rng, np.c_[along, 8 * truth + rng.normal(0, 0.3, len(truth))], most // 3, most), truth


def planted(seed, sizes, inputs, wrong=0.05, missing=0.0, coarse=0, merged=30):
    """Of the inputs, `coarse` more join each `merged` classes."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    labels = np.transpose([truth] * inputs + [truth // merged] * coarse)
    labels = np.where(rng.random(labels.shape) < wrong, rng.permuted(labels, axis=0), labels)
    return np.where(rng.random(labels.shape) < missing, -2, labels), truth


def with_rare(seed, groups, size, astray=0.0, sizes=(200,) * 5, spread=1.6):
    """Classes that touch, and small ones with labels of their own but for a share `astray`."""
    rng = np.random.default_rng(seed)
    labels, truth = gaussians(seed, sizes, 6, spread)
    own = np.repeat(np.arange(groups), size)
    rare = np.tile(100 + own[:, None], labels.shape[1])
    rare = np.where(rng.random(rare.shape) < astray, labels[rng.integers(len(labels), size=len(own))], rare)
    return np.r_[labels, rare], np.r_[truth, len(sizes) + own if size > 2 else np.full(len(own), -1)]
