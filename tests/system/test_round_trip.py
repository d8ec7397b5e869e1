"""A random matrix in a random shape, format and dialect is read back the same, or is refused."""

import json
import zipfile

import numpy as np
import pandas as pd
import rdata
import slow
from hypothesis import event, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from dconsensus import InputError
from dconsensus.io.sources import Opener
from dconsensus.kernels.codes import MISSING
from dconsensus.options import ReadOptions

IDS = ["cell{}", "k141_{}", "AAC{}-1", "é {}", "90{}"]
LABELS = ["{}", "c{}", "bin.{}", "type {}"]


def text(draw, frame, path, **more):
    separator, suffix = draw(st.sampled_from([(",", ".csv"), ("\t", ".tsv"), (";", ".csv"), (" ", ".txt")]))
    path = path.with_suffix(suffix + draw(st.sampled_from(["", "", ".gz", ".bz2", ".xz", ".zip"])))
    dialect = {
        "lineterminator": draw(st.sampled_from(["\n", "\r\n"])),
        "quoting": draw(st.sampled_from([0, 1, 2])),
        "na_rep": draw(st.sampled_from(["NA", "n/a", ""][: 2 + (separator != " ")])),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8", "utf-8-sig"])),
    }
    frame.to_csv(path, sep=separator, **dialect, **more)
    return path


def wide(draw, frame, folder):
    numbered = draw(st.booleans())
    return text(draw, frame.reset_index() if numbered else frame, folder / "t"), {}


def turned(draw, frame, folder):
    return text(draw, frame.T, folder / "t"), {"transpose": True}


def long(draw, frame, folder):
    cells = frame.reset_index().melt("id", var_name="run", value_name="label").sample(frac=1, random_state=0)
    return text(draw, cells, folder / "t", index=False), draw(st.sampled_from([{}, {"long": "id,run,label"}]))


def file_each(draw, frame, folder):
    columns, header, numbered = draw(st.permutations(["id", "cluster"])), draw(st.booleans()), draw(st.booleans())
    tables = (frame[name].dropna().sort_values().rename("cluster").reset_index()[columns] for name in frame)
    return [
        text(draw, own, folder / f"r{j}", header=header, index=numbered and header) for j, own in enumerate(tables)
    ], {}


def members(draw, frame, folder):
    forms = [
        lambda groups: "".join("\t".join(own) + "\n" for own in groups),
        lambda groups: "".join(f"OG{c}\t" + "\t".join(own) + "\n" for c, own in enumerate(groups)),
        json.dumps,
        lambda groups: json.dumps({item: c for c, own in enumerate(groups) for item in own}),
    ]
    form = draw(st.sampled_from(forms))
    with zipfile.ZipFile(folder / "runs.zip", "w") as archive:
        for name in frame:
            archive.writestr(f"{name}.txt", form([list(own) for own in frame.groupby(name).groups.values()]))
    return folder / "runs.zip", {}


def pandas_json(draw, frame, folder):
    orient = draw(st.sampled_from(["columns", "index", "split", "records", "table"]))
    (frame.reset_index() if orient == "records" else frame).to_json(folder / "t.json", orient=orient)
    return folder / "t.json", {}


def binary(draw, frame, folder):
    codes = np.where(frame.isna(), np.nan, frame.apply(lambda own: own.factorize()[0]))
    writers = {
        "t.feather": frame.reset_index().to_feather,
        "t.parquet": frame.to_parquet,
        "t.xlsx": frame.to_excel,
        "t.npz": lambda path: np.savez(path, labels=codes, ids=frame.index.to_numpy(str)),
        "t.mat": lambda path: savemat(path, {"labels": codes, "ids": frame.index.to_numpy(object)}),
        "t.rds": lambda path: rdata.write_rds(
            path, pd.DataFrame(codes, frame.index.astype(object), frame.columns.astype(object))
        ),
        "t.RData": lambda path: rdata.write_rda(path, {"draws": codes, "ids": frame.index.to_numpy(str)}),
    }
    name = draw(st.sampled_from(list(writers)))
    writers[name](folder / name)
    return folder / name, {}


@settings(max_examples=5 * settings().max_examples)
@given(st.data(), st.sampled_from([wide, turned, long, file_each, members, pandas_json, binary]))
def test_the_same_or_refused(tmp_path_factory, data, shape):
    draw, folder = data.draw, tmp_path_factory.mktemp("shape")
    n, k, clusters = draw(st.integers(12, 60)), draw(st.integers(2, 6)), draw(st.integers(2, 6))
    labels = slow.planted(n, k, clusters, 0.15, draw(st.integers(0, 999)), draw(st.sampled_from([0, 0.1]))).astype(
        float
    )
    labels[:, 0] = np.nan_to_num(labels[:, 0])  # so that every shape lists every item
    ids, spelled = pd.Index(map(draw(st.sampled_from(IDS)).format, range(n)), name="id"), draw(st.sampled_from(LABELS))
    frame = pd.DataFrame(labels, ids).map(lambda x: spelled.format(int(x)), na_action="ignore").add_prefix("run")
    source, options = shape(draw, frame, folder)
    try:
        matrix = Opener(ReadOptions(**options), 10**9, lambda: str(tmp_path_factory.mktemp("spool"))).open(source)
    except InputError:
        event(f"{shape.__name__} is refused")
        return
    assert matrix.cells.shape == (n, k)
    read = pd.DataFrame(matrix.cells.read(0, n), matrix.ids.read(0, n).to_pylist(), matrix.names).loc[ids]
    for codes, own in zip(read.sort_index(axis=1).to_numpy().T, labels.T):
        assert np.array_equal(codes == MISSING, np.isnan(own)) and slow.same(codes, np.nan_to_num(own, nan=-5))
