"""Files in the shapes that tools save. Each is read as the matrix that it was made from, or refused with the way."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import slow

from dconsensus import consensus

RUNS = np.array([[0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2]] * 3)
RUNS[[0, 1, 2], [3, 4, 11]] = [2, 0, 1]
RIGHT = consensus(RUNS.T)
ITEMS = range(12)


def by_cluster(run):
    return [np.flatnonzero(run == c).tolist() for c in np.unique(run)]


def rows(head, line):
    """A file with a line for each item, sorted by cluster: line(row, item, label, its first member)."""

    def text(run):
        order = [(i, own[0]) for own in by_cluster(run) for i in own]
        return head + "".join(line(row, i, run[i], first) + "\n" for row, (i, first) in enumerate(order))

    return text


def sets(line):
    return lambda run: "".join(line(c, [f"gene{i}" for i in own]) + "\n" for c, own in enumerate(by_cluster(run)))


def clstr(c, own):
    members = (f"{j}\t90aa, >{name}... {'at 95.00%' if j else '*'}" for j, name in enumerate(own))
    return "\n".join([f">Cluster {c}", *members])


FILES = {
    "pandas index and id.csv": rows(",protein,module\n", lambda r, i, c, _: f"{r},P{i},{c}"),
    "R row numbers.csv": rows('"","spot","domain"\n', lambda r, i, c, _: f'"{r + 1}","s{i}",{c}'),
    "gephi.csv": rows("Id,Label,timeset,modularity_class\n", lambda r, i, c, _: f"{i},town {i},,{c}"),
    "metabat.tsv": rows("", lambda r, i, c, _: f"c_{i}\ttotal_depth={i * 1.3:.2f}\tsample_depths={i}.5\tbin.{c}"),
    "infomap.clu": rows("# v2\n# node_id module flow\n", lambda r, i, c, _: f"{i + 1} {c} {i % 5 + 1}"),
    "infomap.tree": rows("# path flow name node_id\n", lambda r, i, c, _: f'{c + 1}:{r + 1} 0.08 "v {i}" {i + 1}'),
    "splink.csv": rows("cluster_id,unique_id,city\n", lambda r, i, c, f: f"{f},{i},{'AB'[i % 2]}"),
    "dedupe.csv": rows("Cluster ID,confidence_score,Id\n", lambda r, i, c, _: f"{c},0.9{r}17,{i + 50}"),
    "vamb.tsv": rows("clustername\tcontigname\n", lambda r, i, c, _: f"{c}\tc_{i}"),
    "mmseqs.tsv": rows("", lambda r, i, c, f: f"{f + 700}\t{i + 700}"),
    "vsearch.uc": rows(
        "", lambda r, i, c, f: f"{'SH'[i != f]}\t{c}\t90\t*\t*\t*\t*\t*\tq{i}\t{f'q{f}' * (i != f) or '*'}"
    ),
    "same label twice.tsv": lambda run: "".join(f"c{i}\tbin{run[i]}\n" for i in [*ITEMS, 2]),
    "orthofinder.txt": sets(lambda c, own: f"OG{c:07}: {' '.join(own)}"),
    "otus.txt": sets(lambda c, own: "\t".join([f"otu{c}", *own])),
    "cdhit.clstr": sets(clstr),
    "membership.json": lambda run: json.dumps({f"v{i}": int(run[i]) for i in ITEMS}),
    "cdlib.json": lambda run: json.dumps({"algorithm": "Leiden", "communities": by_cluster(run)}),
    "pajek.clu": lambda run: "*Vertices 12\n" + "".join(f"{c + 1}\n" for c in run),
    "one line.txt": lambda run: " ".join(map(str, run)) + "\n",
}


def write(suffix, text):
    for j, run in enumerate(RUNS):
        Path(f"run{j}{suffix}").write_text(text(run))
    return [f"run{j}{suffix}" for j in range(3)]


def assert_right(cli, *arguments):
    found = cli("run", *arguments, "--json").json
    assert [found[key] for key in ("n_items", "n_inputs", "n_clusters", "cost")] == [12, 3, 3, RIGHT.cost]
    return " ".join(found["notices"])


@pytest.mark.parametrize("name", FILES)
def test_one_file_a_clustering(cli, name):
    assert_right(cli, *write(Path(name).suffix, FILES[name]))


def test_info_gives_each_column_its_role_and_the_reason(cli):
    files = write(".csv", FILES["gephi.csv"])
    roles = cli("info", *files, "--json").json["columns"][:4]
    assert [role["role"] for role in roles] == ["id", "left out", "left out", "input"]
    assert all(role["reason"] in cli("info", *files).out for role in roles) and "Label" in assert_right(cli, *files)


def test_a_first_word_that_may_be_a_name(cli):
    files = write(".txt", sets(lambda c, own: " ".join([f"fam{7 * c + 30}", *own])))
    assert "--layout named-sets" in cli("run", *files, status=2).err
    assert_right(cli, *files, "--layout", "named-sets")


def test_long_form(cli):
    lines = [f"judge{j},card{i},heap {run[i]}" for j, run in enumerate(RUNS) for i in ITEMS]
    Path("sorts.csv").write_text("\n".join(["judge,card,heap", *lines]))
    assert "--long card,judge,heap" in cli("run", "sorts.csv", status=2).err
    assert_right(cli, "sorts.csv", "--long", "card,judge,heap")


def test_an_id_with_two_labels(cli):
    files = write(".tsv", lambda run: "".join(f"c{i}\tbin{run[i]}\n" for i in ITEMS) + "c0\tbin2\n")
    assert "--repeated" in cli("run", *files, status=2).err
    assert_right(cli, *files, "--repeated", "first")
    assert cli("run", *files, "--repeated", "missing", "--json").json["missing_cells"] == 3


def test_ids_that_nearly_match(cli):
    files = write(".tsv", rows("", lambda r, i, c, _: f"c_{i}\tbin{c}"))
    Path(files[0]).write_text(Path(files[0]).read_text().replace("\t", " len=9\t"))
    assert "'c_0 len=9' where another has 'c_0'" in cli("run", *files).err


def test_a_folder_of_parts(cli):
    Path("out").mkdir()
    Path("out/_SUCCESS").touch()
    frame = pd.DataFrame(RUNS.T, pd.Index([f"s{i}" for i in ITEMS], name="id")).add_prefix("run")
    for part in (0, 1):
        frame[part::2].to_csv(f"out/part-0000{part}-x.csv")
    assert_right(cli, "out")
    assert_right(cli, *Path("out").glob("part*"))


def test_draws_by_row_and_images(cli):
    np.savetxt("draws.csv", RUNS, "%d", ",")
    assert "--transpose" in cli("run", "draws.csv").err
    assert_right(cli, "draws.csv", "--transpose")
    from PIL import Image

    for j, run in enumerate(RUNS):
        np.save(f"{j}.npy", run.reshape(3, 4))
        Image.fromarray(run.reshape(3, 4).astype(np.uint8)).save(f"{j}.png")
    assert cli("run", "0.npy", "1.npy", "2.npy").err.count("--layout images") == 1
    assert_right(cli, "0.npy", "1.npy", "2.npy", "--layout", "images")
    assert_right(cli, "0.png", "1.png", "2.png")


def test_an_empty_row_under_a_title(cli):
    Path("t.tsv").write_text(
        "Runs of last week\n\t\t\n" + pd.DataFrame(RUNS.T).to_csv(sep="\t", header=False, index=False)
    )
    assert_right(cli, "t.tsv", "--no-header")


def test_labels_that_are_ids_with_most_items_alone(cli):
    ids = np.arange(900, 960)
    frame = pd.DataFrame(
        {f"p{j}": np.where(ids < 906 - j, 900, ids) for j in range(3)}, pd.Index(ids, name="unique_id")
    )
    frame.to_csv("t.csv")
    found = cli("run", "t.csv", "--json").json
    assert (found["n_inputs"], found["n_clusters"]) == (3, 56)


@pytest.mark.parametrize("word", ["singleton", ".", "unassigned", "noise", "null", "n/a", "#DIV/0!"])
def test_words_for_no_label(cli, word):
    pd.DataFrame(np.r_[RUNS.T, [[word] * 3] * 2], columns=list("abc")).rename_axis("id").to_csv("t.csv")
    found, missing = cli("run", "t.csv", "--json").json, word in ("n/a", "#DIV/0!")
    assert found["missing_cells"] == 6 * missing and missing != ("--noise" in " ".join(found["notices"]))


def test_the_last_check_of_sense():
    def notes(labels):
        return " ".join(consensus(labels).summary["notices"])

    good, rng = slow.planted(200, 4, 3, 0.05), np.random.default_rng(0)
    assert notes(good) == ""
    assert "every item is alone in input 4" in notes(np.c_[good, np.arange(200)])
    assert "input 4 agrees with no other" in notes(np.c_[good, rng.integers(5, size=200)])
    assert "every item is alone in the result" in notes(rng.integers(10**6, size=(50, 4)))
    assert "all items are in one cluster" in notes(np.zeros((50, 4), int))


def test_real_matrices_get_no_false_note_and_turned_draws_a_true_one(data):
    for path in (data / "matrices").glob("*.csv"):
        result = consensus(path, header=False, method="pivot")
        assert "its rows look" not in str(result.summary["notices"]), path
        assert not (result.summary["families"] and path.name.startswith(("kmeans", "mcmc", "salso", "fb"))), path
    for name in ("mcmc_draws", "salso_iris"):
        turned = np.loadtxt(data / "matrices" / f"{name}.csv", int, delimiter=",").T
        assert "--transpose" in str(consensus(turned, method="pivot").summary["notices"]), name
