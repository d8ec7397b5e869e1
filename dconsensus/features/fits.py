"""The fits behind an ensemble, as plain arrays, so that new items can be labelled alike. No pickle is kept."""

import base64
import hashlib
import io
import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.features import dense
from ..io.matrix import read_chunks
from ..io.readers.variables import readable_as
from ..io.storage import groups
from ..io.storage.locations import Location
from ..kernels.codes import FIRST
from .fitting import Fitted, Model
from .members import Member
from .neighbours import Sampled
from .novelty import Novelty
from .preparation import Preparation

ARRAY = "fits"
CHUNK = 1 << 24


def _kmeans(centres: np.ndarray) -> Any:
    """One that predicts as the fitted one did, to the last bit."""
    from sklearn.cluster import KMeans

    stand_ins = np.arange(len(centres), dtype=centres.dtype)[:, None]
    clusterer = KMeans(len(centres), init=stand_ins, n_init=1, max_iter=1).fit(stand_ins)
    clusterer.cluster_centers_, clusterer.n_features_in_ = np.ascontiguousarray(centres), centres.shape[1]
    return clusterer


class Fits(NamedTuple):
    """Each input labels an item by the nearest of its centres, or else all by the nearest of their sampled rows."""

    features: list[str] | int  # their names or, without any, their number
    model: Model

    def arrays(self) -> dict[str, np.ndarray]:
        preparation, fitted, sampled, novelty = self.model
        names = json.dumps({"features": self.features, "inputs": [own.member.name for own in fitted]}).encode()
        arrays = {"names": np.frombuffer(names, np.uint8), **preparation._asdict()}
        arrays |= novelty._asdict() if novelty else {}
        if sampled:
            arrays |= {"points": dense(sampled.points), "codes": sampled.codes}
        for j, (member, *_) in enumerate(() if sampled else fitted):
            arrays |= {f"centres_{j}": member.clusterer.cluster_centers_, f"columns_{j}": member.columns}
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Fits":
        names = json.loads(arrays["names"].tobytes())
        sampled = Sampled(arrays["points"], arrays["codes"]) if "points" in arrays else None
        novelty = Novelty(*(arrays[name] for name in Novelty._fields)) if "limit" in arrays else None
        fitted = []
        for j, name in enumerate(names["inputs"]):
            member = Member(name, None, rows=0, columns=arrays.get(f"columns_{j}"), seed=0, extends=bool(sampled))
            if sampled:
                fitted.append(Fitted(member, labels=int(sampled.codes[j].max()) + 1 - FIRST))
            else:
                centres = arrays[f"centres_{j}"]
                fitted.append(Fitted(member._replace(clusterer=_kmeans(centres)), labels=len(centres)))
        return cls(
            names["features"], Model(Preparation(*map(arrays.get, Preparation._fields)), fitted, sampled, novelty)
        )


def fit_name(fitted: list[Fitted]) -> str:
    """The same for the same fits, and for no others."""
    return hashlib.sha256("".join(own.digest for own in fitted).encode()).hexdigest()[:16]


def _as_bytes(fits: Fits) -> bytes:
    """An .npz file."""
    file = io.BytesIO()
    arrays: dict[str, Any] = fits.arrays()
    np.savez(file, **arrays)
    return file.getvalue()


def frame_attributes(fits: Fits | None, name: str, origin: dict[str, Any]) -> dict[str, Any]:
    """The fits are text there, since pandas copies `attrs` often and saves them as JSON."""
    return {"dconsensus": {"fit": name, "origin": origin, ARRAY: fits and base64.b64encode(_as_bytes(fits)).decode()}}


def write_fits(group: Any, fits: Fits) -> None:
    data = np.frombuffer(_as_bytes(fits), np.uint8)
    groups.create_array(group, ARRAY, data.shape, (CHUNK,), "u1", 0)[:] = data


def _from_bytes(data: bytes, source: str) -> Fits:
    with readable_as("the fits of an ensemble", source):
        return Fits.from_arrays(dict(np.load(io.BytesIO(data), allow_pickle=False)))


def read_fits(like: Any, storage_options: dict[str, Any] | None) -> tuple[Fits, str]:
    """From a store or a data frame that `ensemble` made. Returns also their name."""
    if isinstance(like, str | os.PathLike):
        location = Location.of(like, storage_options)
        group = groups.open_group(location, "store")
        source = str(location)
        name = group.attrs.get("fit")
        data = read_chunks(group[ARRAY], slice(None), location).tobytes() if ARRAY in group else None
    else:
        facts = getattr(like, "attrs", {}).get("dconsensus", {})
        source = "what like= was given"
        name = facts.get("fit")
        data = base64.b64decode(facts[ARRAY]) if facts.get(ARRAY) else None
    if name is None:
        raise InputError(
            f"{source} holds no fits. Only what `ensemble` has made since version 0.3 does, so make it anew."
        )
    if data is None:
        raise InputError(
            f"{source} holds no fits: those of `clusterers` other than k-means are not kept, nor any by `import`. "
            "Make one ensemble of the old and the new items together."
        )
    return _from_bytes(data, source), name
