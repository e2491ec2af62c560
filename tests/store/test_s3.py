import json
import multiprocessing
import os
import sys
from contextlib import contextmanager

import pytest

import sweep
from support import (
    answers,
    assert_same,
    cli,
    contents,
    free_port,
    running,
    small,
    wait_for,
    write_toml,
)
from sweep import _retry
from sweep._progress import Progress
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
def test_a_sweep_that_is_submitted_to_a_bucket_equals_a_local_one(s3, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = "s3://results/submitted.zarr"
    spec = small(h=0.5, runs=2)
    s3.create_bucket(Bucket="results")
    sweep.submit(spec, url)
    try:
        results = sweep.wait(url, timeout=240, progress=False)
    finally:
        final = sweep.cancel(url)
    assert_same(results, sweep.run(spec, "local.zarr", progress=False))
    assert [job["state"] for job in final.jobs] == ["finished"]
    assert not any(SECRET.encode() in data for data in contents("sweep-logs").values())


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


# The mock forgets its files when it is killed, so the tests kill this relay in front of it.
RELAY = """
import asyncio, sys

async def copy(reader, writer):
    while data := await reader.read(2**16):
        writer.write(data)
    writer.close()

async def relay(reader, writer):
    mock_reader, mock_writer = await asyncio.open_connection("127.0.0.1", int(sys.argv[2]))
    await asyncio.gather(copy(reader, mock_writer), copy(mock_reader, writer))

async def serve():
    server = await asyncio.start_server(relay, "127.0.0.1", int(sys.argv[1]))
    await server.serve_forever()

asyncio.run(serve())
"""


@contextmanager
def relay(port, s3, log):
    mock_port = s3.meta.endpoint_url.rpartition(":")[2]
    with running([sys.executable, "-c", RELAY, port, mock_port], log) as process:
        wait_for(lambda: answers(port))
        yield process


@pytest.mark.slow
def test_a_dead_server_ends_the_run_and_a_restarted_one_lets_it_go_on(s3, tmp_path, monkeypatch):
    url = "s3://results/a.zarr"
    spec = small(N=5, h=0.5)
    port = free_port()
    s3.create_bucket(Bucket="results")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")

    with relay(port, s3, tmp_path / "relay") as server, monkeypatch.context() as patch:
        patch.setattr(_retry, "_PATIENCE_SECONDS", 3600)  # Only the outage's limit can end it.
        patch.setattr(bucket, "_OUTAGE_SECONDS", 0.5)
        # One batch is written at a time, so the server dies with some still to write.
        patch.setattr("sweep._execution.dispatch.usable_cores", lambda: 1)
        patch.setattr("sweep._execution.in_process._GROUP_PER_THREAD", 1)
        patch.setattr(Progress, "advance", lambda progress, work: server.kill())
        with pytest.raises(sweep.RunError, match="the S3 server does not answer"):
            sweep.run(spec, url, progress=False)
    assert s3.list_objects_v2(Bucket="results", Prefix="a.zarr/_sweep/writers")["KeyCount"] == 1

    with relay(port, s3, tmp_path / "relay"):
        resumed = sweep.run(spec, url, progress=False)
        assert_same(resumed, sweep.run(spec, tmp_path / "local", progress=False))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_and_its_parent_can_both_use_a_bucket(s3):
    s3.create_bucket(Bucket="results")
    files = bucket.Bucket("s3://results/a")
    files.write({"parent": b"1"})

    child = multiprocessing.get_context("fork").Process(target=files.write, args=[{"child": b"2"}])
    child.start()
    child.join(60)
    child.kill()
    assert files.read(["parent", "child"]) == [b"1", b"2"]
