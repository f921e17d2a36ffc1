import gzip
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmultitest import datasets

CONTENT = gzip.compress(b"x\n0.25\n0.05\n")


def test_nulls_are_uniform_and_effects_have_the_papers_power():
    p, is_effect = datasets.make_pvalues(200_000, 0.6, 1.0, random_state=0)
    assert is_effect.mean() == pytest.approx(0.4, abs=0.005)
    assert stats.kstest(p[~is_effect], "uniform").pvalue > 0.001
    assert (p[is_effect] <= 0.05).mean() == pytest.approx(0.6088, abs=0.007)


def test_statistics_are_correlated_within_blocks_only():
    p = datasets.make_pvalues(80_000, 0, 3, rho=0.6, block_size=2, random_state=0)[0]
    z = stats.norm.isf(p / 2).reshape(-1, 4)
    assert_allclose(np.cov(z.T)[0], [1, 0.6, 0, 0], atol=0.04)


@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
def test_a_seed_of_any_kind_repeats(seed):
    first, again, other = (
        datasets.make_pvalues(9, 0.5, 1, random_state=seed(s))[0] for s in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).all()


@pytest.fixture
def server(monkeypatch):
    """Serve a stand-in on loopback, in place of the real address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.n_requests += 1
            self.send_response(httpd.status)
            self.end_headers()
            self.wfile.write(httpd.content)

        def log_message(self, *args):
            """Stay quiet."""

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.n_requests, httpd.status, httpd.content = 0, 200, CONTENT
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets, "_HEDENFALK_URL", f"http://127.0.0.1:{httpd.server_port}/")
        monkeypatch.setattr(datasets, "_HEDENFALK_SHA256", hashlib.sha256(CONTENT).hexdigest())
        yield httpd
        httpd.shutdown()


def test_it_downloads_once(server, tmp_path):
    for _ in range(2):
        assert datasets.fetch_hedenfalk(tmp_path / "new").tolist() == [0.25, 0.05]
    assert server.n_requests == 1
    assert [file.name for file in (tmp_path / "new").iterdir()] == ["Hedenfalk.txt.gz"]


def test_the_default_home_is_the_variable_and_then_the_cache(server, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda name: tmp_path / name)
    monkeypatch.setenv("SKMULTITEST_DATA", str(tmp_path / "chosen"))
    datasets.fetch_hedenfalk()
    monkeypatch.delenv("SKMULTITEST_DATA")
    datasets.fetch_hedenfalk()
    assert {file.parent.name for file in tmp_path.glob("*/*.gz")} == {"chosen", "skmultitest"}


@pytest.mark.parametrize(("status", "message"), [(200, "checksum"), (404, "Could not download")])
def test_a_bad_download_leaves_nothing(server, tmp_path, status, message):
    server.status, server.content = status, CONTENT[:-3]
    with pytest.raises(OSError, match=message):
        datasets.fetch_hedenfalk(tmp_path)
    assert not list(tmp_path.iterdir())


def test_offline_the_error_says_where_to_put_the_file(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match=r"offline.*Hedenfalk\.txt\.gz.*SKMULTITEST_DATA"):
        datasets.fetch_hedenfalk(tmp_path)


def test_a_damaged_file_is_reported_and_kept(server, tmp_path):
    (tmp_path / "Hedenfalk.txt.gz").write_text("mine")
    with pytest.raises(OSError, match=r"checksum.*Delete it"):
        datasets.fetch_hedenfalk(tmp_path)
    assert (tmp_path / "Hedenfalk.txt.gz").read_text() == "mine"


def test_the_real_file_has_the_stated_checksum(data_file, hedenfalk):
    assert_array_equal(datasets.fetch_hedenfalk(data_file("Hedenfalk.txt.gz").parent), hedenfalk)
