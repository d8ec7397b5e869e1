"""Write the example data, from the 1,797 handwritten digits that scikit-learn ships.

The images are E. Alpaydin and C. Kaynak's "Optical Recognition of Handwritten Digits" (UCI, CC BY 4.0).
jobs/digits.csv holds 20 k-means clusterings of them. The package carries their pixels and classes.
"""

from pathlib import Path

import pandas as pd
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits

JOBS = Path(__file__).parent
EXAMPLES = JOBS.parent / "dconsensus" / "commands" / "examples"
FIRST = 1400  # images; the others are the new samples

if __name__ == "__main__":
    digits = load_digits()
    ids = pd.Index([f"digit{i}" for i in range(len(digits.data))], name="id")
    fits = {
        f"k{size}_seed{seed}": KMeans(size, n_init=1, random_state=10 * size + seed).fit_predict(digits.data)
        for size in (8, 10, 12, 14)
        for seed in range(5)
    }
    pd.DataFrame(fits, ids).to_csv(JOBS / "digits.csv", lineterminator="\n")
    pixels = pd.DataFrame(digits.data.astype(int), ids, digits.feature_names)
    tables = {
        "pixels": pixels[:FIRST],
        "new-pixels": pixels[FIRST:],
        "classes": pd.Series(digits.target, ids, name="digit"),
    }
    for name, table in tables.items():
        table.to_csv(EXAMPLES / f"{name}.csv.gz", lineterminator="\n", compression={"method": "gzip", "mtime": 0})
