import pytest

from shared_references import bypass_shared_references


@pytest.fixture(autouse=True)
def references_are_solved_afresh(monkeypatch):
    """These tests are about the solvers, and some of them alter one."""
    bypass_shared_references(monkeypatch)
