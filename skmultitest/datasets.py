"""P-values to try the methods on."""

import gzip
import hashlib
import http.client
import math
import os
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import platformdirs
from scipy import special

from skmultitest._shared.atomic import replacing
from skmultitest._shared.params import check_count, check_finite, check_fraction, check_seed
from skmultitest._shared.types import Array, PerFamily, Seed

__all__ = ["fetch_hedenfalk", "make_pvalues"]

_HEDENFALK_URL = (
    "https://raw.githubusercontent.com/cran/sgof/"
    "de55fe266ca0e1e49c2f6010cd86cdfcf3c82669/data/Hedenfalk.txt.gz"
)
_HEDENFALK_SHA256 = "42b7363642a6d70a60dbcd2b912d971d62b0cf6d8638434ccf96b3b846925c48"
_MOST_BYTES = 2**20
_TIMEOUT_SECONDS = 30


def make_pvalues(
    m: int,
    pi0: float,
    mu: float,
    *,
    n: int = 5,
    rho: float = 0.0,
    block_size: int | None = None,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Draw p-values from the paper's model: two-sided z-tests of a Gaussian mean.

    Parameters
    ----------
    m : int
        The number of tests.
    pi0 : float
        The chance that a hypothesis is null.
    mu : float
        The mean under an effect, in standard deviations.
    n : int, default=5
        The sample size of each test.
    rho : float, default=0.0
        The correlation between the statistics of one block, in [0, 1].
    block_size : int, optional
        The number of neighbouring tests in a block. By default all form one block.
    random_state : int or generator, optional
        The seed.

    Returns
    -------
    p : ndarray of shape (m,)
    is_effect : ndarray of bool, of shape (m,)

    Examples
    --------
    >>> from skmultitest.datasets import make_pvalues
    >>> p, is_effect = make_pvalues(1000, pi0=0.9, mu=1.5, random_state=0)
    >>> p.shape
    (1000,)
    """
    model = GaussianModel.checked(m, pi0, mu, n, rho, block_size)
    p, is_effect = model.draw(np.random.default_rng(check_seed(random_state)), 1)
    return p[:, 0], is_effect[:, 0]


def fetch_hedenfalk(data_home: str | os.PathLike[str] | None = None) -> Array:
    """Return the 3,170 p-values of Hedenfalk et al. (2001), downloading them once.

    They compare gene expression in BRCA1 and BRCA2 breast tumours, as computed by Storey and
    Tibshirani (2003), and come from the R package sgof (GPL-2).

    Parameters
    ----------
    data_home : path, optional
        The folder that holds ``Hedenfalk.txt.gz``. The default is ``$SKMULTITEST_DATA``, and then
        the user's cache.

    Raises
    ------
    OSError
        If the file cannot be downloaded, or has the wrong checksum.
    """
    home = (
        data_home
        or os.environ.get("SKMULTITEST_DATA")
        or platformdirs.user_cache_dir("skmultitest")
    )
    path = Path(home).expanduser() / "Hedenfalk.txt.gz"
    if path.exists():
        content = path.read_bytes()
        _verify(content, str(path), "Delete it, and it will be downloaded again.")
    else:
        content = _download(path)
        _verify(content, f"The download from {_HEDENFALK_URL}", "Nothing was saved; try again.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)
    return np.array(gzip.decompress(content).split()[1:], dtype=np.float64)


def _verify(content: bytes, source: str, fix: str) -> None:
    if hashlib.sha256(content).hexdigest() != _HEDENFALK_SHA256:
        raise OSError(
            f"{source} is damaged or is another file: its SHA-256 checksum is wrong. {fix}"
        )


def _download(path: Path) -> bytes:
    try:
        with urllib.request.urlopen(_HEDENFALK_URL, timeout=_TIMEOUT_SECONDS) as response:
            return response.read(_MOST_BYTES)
    except (OSError, http.client.HTTPException) as error:
        raise OSError(
            f"Could not download the Hedenfalk data ({error}). If you are offline, get "
            f"{_HEDENFALK_URL} by other means and save it as {path}, or set SKMULTITEST_DATA to a "
            "folder that holds it."
        ) from error


@dataclass(frozen=True)
class GaussianModel:
    """Two-sided z-tests. Each hypothesis is null with chance pi0; an effect has mean `shift`."""

    m: int
    pi0: float
    shift: float
    rho: float
    block_size: int

    @classmethod
    def checked(
        cls, m: int, pi0: float, mu: float, n: int, rho: float, block_size: int | None
    ) -> Self:
        """Return the model for the parameters of `make_pvalues`."""
        m = check_count("m", m)
        return cls(
            m,
            check_fraction("pi0", pi0, zero=True, one=True),
            math.sqrt(check_count("n", n)) * check_finite("mu", mu),
            check_fraction("rho", rho, zero=True, one=True),
            m if block_size is None else check_count("block_size", block_size),
        )

    def draw(self, rng: np.random.Generator, n_trials: int) -> tuple[Array, Array]:
        """Return the p-values and the marks of the effects, with a column for each trial."""
        is_effect = rng.random((n_trials, self.m)) >= self.pi0
        z = rng.standard_normal((n_trials, self.m))
        if self.rho:
            block = np.arange(self.m) // self.block_size
            shared = rng.standard_normal((n_trials, block[-1] + 1))
            z = math.sqrt(1 - self.rho) * z + math.sqrt(self.rho) * shared[:, block]
        z += self.shift * is_effect
        return 2 * special.ndtr(-np.abs(z)).T, is_effect.T

    def rms_correlation(self) -> float:
        """Return the root mean square correlation over all pairs of tests."""
        n_blocks, rest = divmod(self.m, self.block_size)
        pairs_within = n_blocks * math.comb(self.block_size, 2) + math.comb(rest, 2)
        return self.rho * math.sqrt(pairs_within / max(math.comb(self.m, 2), 1))

    def power(self, gamma: PerFamily) -> PerFamily:
        """Return the chance that an effect has p <= gamma."""
        z = special.ndtri(gamma / 2)
        return special.ndtr(z - self.shift) + special.ndtr(z + self.shift)
