import pytest

import sweep


@pytest.fixture
def run(client, tmp_path):
    """In this folder, sweeps run on the shared workers however small they are."""

    def run(spec, name="store", **options):
        return sweep.run(spec, tmp_path / name, client, progress=False, **options)

    return run
