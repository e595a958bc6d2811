"""What can be checked of deploy/ without root. `make rehearse` runs the recipes on their real systems."""

import os
import re
import subprocess

import pytest
import yaml

from tests.support.processes import ROOT

DEPLOY = ROOT / "deploy"


def spec_of(manifest, kind):
    (spec,) = (one["spec"] for one in yaml.safe_load_all((DEPLOY / manifest).read_text()) if one["kind"] == kind)
    return spec


@pytest.mark.parametrize(("codes", "tries"), [("0", 1), ("1 1 0", 3), ("1 2", 2), ("3 0", 1), ("1 137 1 1 0", 4)])
def test_the_nightly_job_retries_by_itself_and_never_uses_up_a_start_limit(tmp_path, codes, tries):
    job = f"echo >>tries; set -- {codes}; shift $(($(wc -l <tries) - 1)); exit $1"
    done = subprocess.run([DEPLOY / "retry.sh", "sh", "-c", job], cwd=tmp_path, env=os.environ | {"RETRY_SECONDS": "0"})
    assert (done.returncode, len((tmp_path / "tries").read_text())) == (int(codes.split()[tries - 1]), tries)
    assert "StartLimit" not in (DEPLOY / "machine/graphc.service").read_text()


def test_a_job_that_hangs_is_gone_before_the_next_night():
    assert spec_of("kubernetes.yaml", "CronJob")["jobTemplate"]["spec"]["activeDeadlineSeconds"] < 24 * 3600
    assert spec_of("kubernetes-cluster.yaml", "DaskJob")["job"]["spec"]["activeDeadlineSeconds"] < 24 * 3600
    assert int(re.search(r"TimeoutStartSec=(\d+)h", (DEPLOY / "machine/graphc.service").read_text())[1]) < 24


@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_each_service_is_probed_where_it_serves_its_health(role):
    (container,) = spec_of("kubernetes-cluster.yaml", "DaskJob")["cluster"]["spec"][role]["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert f"$(POD_IP):{ports[container['livenessProbe']['httpGet']['port']]}" in container["command"]
    settings = yaml.safe_load((DEPLOY / "dask.yaml").read_text())
    assert settings["distributed"][role]["http"]["routes"] == ["distributed.http.health"]


def test_no_recipe_guesses_the_name_of_a_network_interface():
    assert [path for path in DEPLOY.rglob("*") if path.is_file() and b"eth0" in path.read_bytes()] == []


@pytest.mark.parametrize(
    "recipe", ["kubernetes.yaml", "kubernetes-cluster.yaml", "machine/graphc.service", "slurm.sh", "README.md"]
)
def test_every_job_carries_on_from_its_own_output_under_the_gate(recipe):
    text = re.sub('[,"]', "", (DEPLOY / recipe).read_text())
    jobs = re.findall(r"--out (\S+)(?: --previous (\S+) --duplicates latest --max-change 0.25)?", text)
    assert jobs
    assert all(out == previous for out, previous in jobs)
