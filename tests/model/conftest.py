import pytest

from shared_references import bypass_shared_references


@pytest.fixture(autouse=True)
def references_are_solved_afresh(request, monkeypatch):
    """These tests are about the solvers, and some of them alter one."""
    if "rough_references_for_one_test" not in request.fixturenames:
        bypass_shared_references(monkeypatch)
