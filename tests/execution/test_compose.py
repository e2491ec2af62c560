"""The image is not built here: the file is validated, and its commands run as local processes."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest
import yaml

import sweep
from support import (
    ROOT,
    answers,
    assert_same,
    cli,
    family,
    free_port,
    listening_hosts,
    running,
    small,
    wait_for,
    write_toml,
)

pytestmark = pytest.mark.skipif(not shutil.which("docker-compose"), reason="no docker-compose")


def services(**settings):
    command = ["docker-compose", "-f", ROOT / "docker-compose.yml", "config"]
    return yaml.safe_load(subprocess.check_output(command, env=os.environ | settings))["services"]


def test_services_share_a_volume_avoid_root_and_publish_on_loopback_only():
    found = services()
    assert set(found) == {"scheduler", "worker", "jupyter"}
    assert {service["user"] for service in found.values()} == {"1000:1000"}
    assert len({str(service["volumes"]) for service in found.values()}) == 1
    assert found["worker"]["volumes"]
    settings = dask.config.collect_env(found["worker"]["environment"])
    assert settings["distributed"]["worker"]["profile"]["enabled"] is False
    assert settings["distributed"]["worker"]["memory"]["pause"] is False
    [published] = [port for service in found.values() for port in service.get("ports", [])]
    assert "127.0.0.1" in str(published)


@pytest.mark.slow
def test_the_services_commands_make_a_working_cluster_and_a_guarded_notebook(run, tmp_path):
    scheduler, jupyter = free_port(), free_port()
    found = services(
        SWEEP_BIND="127.0.0.1",
        SWEEP_SCHEDULER_HOST="127.0.0.1",
        SWEEP_SCHEDULER_PORT=str(scheduler),
        SWEEP_JUPYTER_PORT=str(jupyter),
    )
    (tmp_path / "jupyter_server_config.json").write_text('{"ServerApp": {"allow_root": true}}')
    local = {f"JUPYTER_{kind}_DIR": str(tmp_path) for kind in ("CONFIG", "DATA", "RUNTIME")}
    local["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with ExitStack() as stack:
        processes = []
        for name, service in found.items():
            command, env = service["command"], os.environ | local | service.get("environment", {})
            words = shlex.split(command) if isinstance(command, str) else command
            started = running(words, tmp_path / f"{name}.log", env=env, cwd=tmp_path)
            processes.append(stack.enter_context(started))
        wait_for(lambda: answers(scheduler) and answers(jupyter))
        write_toml(tmp_path / "s.toml", small())
        cli("run", "s.toml", cwd=tmp_path, env=found["jupyter"]["environment"])
        assert "Receive client connection" in (tmp_path / "scheduler.log").read_text()
        assert listening_hosts([p for q in processes for p in family(q.pid)]) == {"127.0.0.1"}
        token = wait_for(lambda: re.search(r"token=\w+", (tmp_path / "jupyter.log").read_text()))
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"http://127.0.0.1:{jupyter}/api/contents"
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct.open(url)
        assert b"s.zarr" in direct.open(f"{url}?{token[0]}").read()
    assert_same(sweep.open(tmp_path / "s.zarr"), run(small()))
