"""This module holds the fixtures that all tests share, and makes Hypothesis draw the same examples on each run."""

import os
from pathlib import Path

import pytest
from helpers import unavailable
from hypothesis import HealthCheck, settings

import errorfloor as ef

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def relative_tolerances(monkeypatch):
    """Make `pytest.approx` use only a relative tolerance, unless a test gives an absolute one.

    By default it also allows an absolute error of 1e-12, under which any very low error rate would equal 0.
    """
    approx = pytest.approx

    def strict(expected, rel=None, abs=None, **more):
        return approx(expected, rel or 1e-6, 0, **more) if abs is None else approx(expected, rel, abs, **more)

    monkeypatch.setattr(pytest, "approx", strict)


@pytest.fixture(scope="session")
def data():
    """Return a function that gives the path of a file in the folder of published matrices and curves.

    The variable ERRORFLOOR_DATA names that folder, and docs/development.md describes it.
    """
    folder = os.environ.get("ERRORFLOOR_DATA")
    if not folder or not Path(folder, "codes").is_dir():
        unavailable("ERRORFLOOR_DATA does not name the folder of public matrices; see docs/development.md")

    def path_of(*parts):
        if not (path := Path(folder, *parts)).exists():
            unavailable(f"ERRORFLOOR_DATA has no {Path(*parts)}; see docs/development.md")
        return path

    return path_of


@pytest.fixture(scope="session")
def mackay(data):
    """Return the default sum-product decoder for MacKay's (1008,504) code, as in the paper by Cole et al."""
    return ef.Decoder(ef.load_code(data("codes", "MacKay_504.504.3.504.alist")))


@pytest.fixture(scope="session")
def mackay_ranked(mackay):
    return ef.rank(mackay, ef.search(mackay, epsilon1=4, gamma=0.6, ebn0=6), ebn0=4)


@pytest.fixture(scope="session")
def tanner():
    return ef.Decoder(ef.construct("tanner"))


@pytest.fixture(scope="session")
def tanner_ranked(tanner):
    return ef.rank(tanner, ef.search(tanner, epsilon1=2.5, gamma=0.6, ebn0=6))


@pytest.fixture
def load(tmp_path):
    def load(content, **hints):
        (tmp_path / "matrix.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return ef.load_code(tmp_path / "matrix.dat", **hints)

    return load
