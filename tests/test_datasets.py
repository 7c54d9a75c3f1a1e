import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
from shared_files import shared_path, shared_table

import pymc_simplex as pms
from pymc_simplex.reading.examples import download

FILES = {
    "microbiome": "microbiome_92x5",
    "microbiome_phylum": "microbiome_phylum",
    "pollen": "pollen",
    "sediments": "sediments_mccammon",
    "skye_basalts": "skye_basalts_32",
    "election": "election_2018",
    "election_counts": "election_2018_counts",
    "arctic_lake": "arctic_lake",
    "white_cells": "white_cells",
    "parents_education": "educ_father_mother",
}


@pytest.fixture(autouse=True)
def no_network(monkeypatch, tmp_path):
    """Point every download at a port of our own that refuses connections."""
    monkeypatch.delenv("PYMC_SIMPLEX_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "cache_folder", lambda: tmp_path / "cache")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield


@pytest.fixture
def server(monkeypatch, no_network):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(200)
            self.end_headers()
            file = self.server.files.get(self.path)
            self.wfile.write(file.read_bytes() if file else b"not the original")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.requests, http.files = 0, {}
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{http.server_port}")
        yield http
        http.shutdown()


@pytest.mark.parametrize("name", FILES)
def test_a_download_happens_once_and_matches_the_reference(server, name):
    for row in shared_table("origin/origins").itertuples():
        original = shared_path(f"data/origin/{row.file}")
        server.files[f"/{row.repository}/{row.commit}/{row.path}"] = original
    pms.datasets.load(name)
    pd.testing.assert_frame_equal(pms.datasets.load(name), shared_table(FILES[name]), rtol=1e-12)
    assert server.requests == 1


def test_a_damaged_download_is_refused_and_not_kept(server):
    with pytest.raises(OSError, match="SHA-256 was wrong"):
        pms.datasets.load("pollen")
    assert not list(download.cache_folder().iterdir())


def test_with_no_network_the_error_says_what_to_fetch_and_where_to_put_it():
    with pytest.raises(OSError, match=r"Fetch http.*/pollen.rda and save it as .*cache.*_DATA"):
        pms.datasets.load("pollen")


def test_a_local_folder_stands_in_for_the_network(monkeypatch, tmp_path):
    monkeypatch.setenv("PYMC_SIMPLEX_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"lacks pollen\.rda"):
        pms.datasets.load("pollen")
    (tmp_path / "pollen.rda").write_text("something else")
    with pytest.raises(OSError, match="not the original"):
        pms.datasets.load("pollen")
    monkeypatch.setenv("PYMC_SIMPLEX_DATA", str(shared_path("data/origin")))
    assert pms.datasets.load("pollen").shape == (73, 4)


def test_the_oils_are_in_percent_with_two_labels():
    oils, reference = pms.datasets.load("olive_oil"), shared_table("olive_oil")
    assert list(oils) == list(reference)
    pd.testing.assert_frame_equal(oils.iloc[:, 2:], reference.iloc[:, 2:] / 100)
    for label in ("macro_area", "region"):
        assert (oils[label].factorize()[0] == reference[label].factorize()[0]).all()


def test_every_set_is_listed_with_credit_and_licence():
    listing = pms.datasets.available()
    assert set(listing.index) == {"olive_oil", *FILES}
    assert listing[["credit", "licence"]].map(len).all(axis=None)
    with pytest.raises(ValueError, match="Choose from: olive_oil"):
        pms.datasets.load("olives")
