"""A study of an atlas that is larger than memory, against reading its file once.

Usage: python benchmarks/atlas.py write FILE [CELLS] | time FILE | compare FILE

The file has 20,000 genes at a density of 5%, which is 8 GB for the default of a million cells.
`compare` loads the file, so give it a smaller one. It needs anndata.
"""

import resource
import sys
import time

import anndata
import h5py
import numpy as np
import pandas as pd
from measuring import header, report
from scipy import sparse

from skmultitest import Study

N_GENES = 20_000
# A cell has counts of one gene in each run of this many.
RUN = 20
N_DONORS = 100
CHUNK = 10_000


def write(path, n_cells="1000000"):
    """The donors' cells are shuffled, which is the slower case."""
    rng, n_cells = np.random.default_rng(0), int(n_cells)
    donors = rng.integers(N_DONORS, size=n_cells)
    letters = rng.choice(np.frombuffer(b"ACGT", "S1"), (n_cells, 24)).view("S24").ravel()
    obs = pd.DataFrame(
        {
            "donor": pd.Categorical(donors).rename_categories("d{}".format),
            "state": pd.Categorical.from_codes(donors % 2, ["healthy", "ill"]),
            "type": pd.Categorical.from_codes(rng.integers(3, size=n_cells), ["B", "NK", "T"]),
            "depth": rng.lognormal(size=n_cells),
        },
        [f"{code.decode()}-{donor}" for code, donor in zip(letters, donors, strict=True)],
    )
    anndata.AnnData(obs=obs, var=pd.DataFrame(index=[f"g{i}" for i in range(N_GENES)])).write(path)

    with h5py.File(path, "r+") as file:
        for start in range(0, n_cells, CHUNK):
            chunk = cells(rng, donors[start : start + CHUNK] % 2 == 1)
            if start:
                anndata.io.sparse_dataset(file["X"]).append(chunk)
            else:
                anndata.io.write_elem(file, "X", chunk, dataset_kwargs={"indptr_dtype": "int64"})


def cells(rng, is_ill):
    """Return counts in which a twentieth of the genes are raised in the ill."""
    shape = (len(is_ill), N_GENES // RUN)
    genes = np.arange(0, N_GENES, RUN, dtype=np.int32) + rng.integers(RUN, size=shape, dtype="i4")
    counts = np.floor(1 + 2 * rng.standard_exponential(shape, dtype=np.float32))
    counts[is_ill, : shape[1] // 20] += 1
    starts = np.arange(shape[0] + 1) * shape[1]
    return sparse.csr_matrix((counts.ravel(), genes.ravel(), starts), (shape[0], N_GENES))


def read(path):
    X = anndata.read_h5ad(path, backed="r").X
    for start in range(0, X.shape[0], CHUNK):
        X[start : start + CHUNK]


def study(data):
    return Study().fit(data, "state", subjects="donor")


def timed(path):
    """Compare times of the processor, which other programs disturb less than those of the clock."""
    jobs = (lambda: read(path), lambda: study(anndata.read_h5ad(path, backed="r")))
    best = [float("inf")] * len(jobs)
    for _ in range(2):
        for number, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[number] = min(best[number], time.process_time() - start)
    header()
    report(f"The study's {best[1]:.0f} s, over one reading", best[1] / best[0], "times", most=2)
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    report("The most memory that the process took", kilobytes * 1024 / 1e9, "GB", most=1.5)


def compare(path):
    backed, whole = (study(anndata.read_h5ad(path, backed=mode)) for mode in ("r", None))
    pd.testing.assert_frame_equal(backed.to_frame(), whole.to_frame(), check_exact=True)
    print("The results equal those in memory.", backed.results_, sep="\n")


if __name__ == "__main__":
    {"write": write, "time": timed, "compare": compare}[sys.argv[1]](*sys.argv[2:])
