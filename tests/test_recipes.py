"""The commands of docs/recipes.md, as they stand there, on small files of the kinds that they name."""

import manual
import numpy as np
import pandas as pd
import pytest

from dconsensus import compare


@pytest.fixture
def follow(root, cli):
    return lambda title: manual.follow(manual.section(root / "docs" / "recipes.md", title), cli)


def same(output, truth):
    found = compare(output, truth)
    return found["ari"] == 1 and found["n_items"] == len(truth)


def test_from_features(follow):
    kind, ids = np.arange(300) % 3, pd.Index([f"p{i}" for i in range(300)], name="id")
    points = np.random.default_rng(0).normal(size=(300, 3)) + 12 * np.eye(3)[kind]
    pd.DataFrame(points, ids, list("xyz")).to_csv("points.csv")
    pd.Series(kind, ids, name="class")[::-1].to_csv("classes.csv")
    follow("From features")
    assert same("groups.csv", dict(zip(ids, kind)))


def test_categorical_data(follow):
    answers = pd.DataFrame({"age": np.arange(12) // 6, **{f"q{j}": np.arange(12) % 3 - 1 for j in range(4)}}, dtype=str)
    answers.loc[[0, 1, 2], ["q0", "q1", "q2"]] = "?"
    answers.to_csv("survey.csv", index=False)
    follow("Categorical data")
    assert same("consensus.csv", np.arange(12) % 3)


def test_card_sorts(follow):
    rng, truth = np.random.default_rng(0), {f"card {i}": i % 4 for i in range(20)}
    rows = [
        (f"P{person}", card, "Unsorted" if chance < 0.1 else f"pile {(group + person) % 4}")
        for person in range(12)
        for (card, group), chance in zip(truth.items(), rng.random(20))
        if chance < 0.9
    ]
    pd.DataFrame(rows, columns=["participant", "card", "group"]).to_csv("sorts.csv", index=False)
    follow("Card sorts")
    assert same("groups.csv", truth)


def test_metagenomic_bins(follow):
    truth = pd.Series(np.arange(30) // 10, [f"k141_{i}" for i in range(30)])
    metabat, vamb = "bin." + truth.astype(str), "S1C" + truth.astype(str)
    metabat.iloc[[0, 10, 20]] = "unbinned"
    metabat.to_csv("metabat.tsv", sep="\t", header=False)
    truth[:-2].rename_axis("contig_id").rename("cluster_id").to_csv("concoct.csv")
    pd.DataFrame({"clustername": vamb, "contigname": truth.index})[::-1].to_csv("vamb.tsv", sep="\t", index=False)
    follow("Metagenomic bins")
    assert same("bins.tsv", truth)


def test_the_page_on_record_linkage(root, cli):
    names = {}
    manual.follow((root / "docs" / "linkage.md").read_text(), cli, names)
    found = pd.read_parquet("entities.parquet").set_index("item")["cluster"]
    assert len(found) == 630 and compare("entities.parquet", names["person"])["f1"] > 0.95
    for verdicts, are_joined in [("same.csv", True), ("different.csv", False)]:
        left, right = (ids.map(found) for _, ids in pd.read_csv(verdicts).items())
        assert set(left == right) == {are_joined}
    assert pd.read_csv("changes.csv")["items"].sum() == 600


def test_record_linkage(follow):
    """Four of five models link two pairs; two of them also make a false link."""
    ids = [f"r{i}" for i in range(40)]
    links = pd.DataFrame({"unique_id": ids, "city": ["Oslo", "Lima"] * 20, **{f"cluster_{j}": ids for j in range(5)}})
    links.iloc[1, 2:6], links.iloc[3, 3:7], links.iloc[5, 2:4] = "r0", "r2", "r4"
    links.to_csv("links.csv", index=False)
    follow("Record linkage")
    assert same("entities.csv", dict(zip(ids, ids)) | {"r1": "r0", "r3": "r2"})
