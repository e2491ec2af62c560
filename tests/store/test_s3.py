import json
import os
import sys

import pytest

import sweep
from support import answers, assert_same, cli, free_port, running, small, wait_for, write_toml
from sweep._store.files import bucket

KEY, SECRET = "AKIDEXAMPLEEXAMPLE", "made-up-secret-for-the-mock"


@pytest.fixture
def s3(tmp_path, monkeypatch):
    """A client of a mock of S3 on loopback, at which this process and its children are aimed."""
    boto3 = pytest.importorskip("boto3")
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    env = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in env.items():
        monkeypatch.setenv(name, value)

    moto = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with running(moto, tmp_path / "log"):
        wait_for(lambda: answers(port))
        bucket._filesystem.cache_clear()
        session = boto3.Session(KEY, SECRET, region_name="us-east-1")
        yield session.client("s3", endpoint_url=endpoint)
        bucket._filesystem.cache_clear()


@pytest.mark.slow
def test_a_sweep_in_a_bucket_equals_a_local_one_and_holds_no_credentials(s3, tmp_path):
    url = "s3://results/study.zarr"
    spec = small(h=0.5, runs=4)
    output = []

    def command(*arguments, **options):
        result = cli(*arguments, cwd=tmp_path, **options)
        output.append(result.stdout + result.stderr)
        return output[-1]

    write_toml(tmp_path / "s.toml", spec)
    s3.create_bucket(Bucket="results")
    command("run", "s.toml", "--store", url, "--set", "runs=2")
    s3.delete_object(Bucket="results", Key="study.zarr/psi/c.0.0.0.0")
    assert "batch 0 (N = 5" in command("verify", url, code=1)
    on_a_worker = "--workers", 1, "--engine", "numpy"
    assert "3/3 batches" in command("run", "s.toml", "--store", url, *on_a_worker, own_process=True)
    assert json.loads(command("status", url, "--json"))["batches_done"] == 4
    command("merge", url, "--into", "fetched")

    listed = "--set", "ties=ordinal,max"  # which makes the store a study
    assert "4/4 batches" in command("run", "s.toml", "--store", url, *listed)
    command("merge", url, "--into", "study")

    for item in s3.list_objects_v2(Bucket="results")["Contents"]:
        body = s3.get_object(Bucket="results", Key=item["Key"])["Body"].read()
        output.append(body.decode("latin-1"))
    command("run", "s.toml", "--store", f"s3://{KEY}:{SECRET}@results/x", code=2)
    assert not any(KEY in text or SECRET in text for text in output)

    study = spec | {"scheme": {"ties": ["max", "ordinal"]}}
    for fetched, settings in ("fetched", spec), ("study", study):
        local = sweep.run(settings, tmp_path / f"local-{fetched}", progress=False)
        assert_same(sweep.open(tmp_path / fetched), local)
