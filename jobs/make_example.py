"""Write jobs/digits.csv: 20 k-means clusterings of the 1,797 handwritten digits that scikit-learn ships.

The images are E. Alpaydin and C. Kaynak's "Optical Recognition of Handwritten Digits" (UCI, CC BY 4.0).
"""

import csv
from pathlib import Path

from sklearn.cluster import KMeans
from sklearn.datasets import load_digits

if __name__ == "__main__":
    images = load_digits().data
    fits = {
        f"k{size}_seed{seed}": KMeans(size, n_init=1, random_state=10 * size + seed).fit_predict(images)
        for size in (8, 10, 12, 14)
        for seed in range(5)
    }
    with Path(__file__).with_name("digits.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", *fits])
        writer.writerows([f"digit{i}", *labels] for i, labels in enumerate(zip(*fits.values())))
