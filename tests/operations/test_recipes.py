"""What can be checked of deploy/ without a VM or a cluster."""

import os
import re
import subprocess

import pytest
import yaml

from tests.support.processes import ROOT

VM = ROOT / "deploy/vm"


@pytest.mark.parametrize(("codes", "tries"), [("0", 1), ("1 1 0", 3), ("1 2", 2), ("3 0", 1), ("1 137 1 1 0", 4)])
def test_the_nightly_job_retries_by_itself_and_never_uses_up_a_start_limit(tmp_path, codes, tries):
    job = f"echo >>tries; set -- {codes}; shift $(($(wc -l <tries) - 1)); exit $1"
    done = subprocess.run([VM / "retry.sh", "sh", "-c", job], cwd=tmp_path, env=os.environ | {"RETRY_SECONDS": "0"})
    assert (done.returncode, len((tmp_path / "tries").read_text())) == (int(codes.split()[tries - 1]), tries)
    assert "StartLimit" not in (VM / "graphc-job.service").read_text()


def test_a_job_that_hangs_is_gone_before_the_next_night():
    documents = yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text())
    (job,) = (document["spec"]["jobTemplate"]["spec"] for document in documents if document["kind"] == "CronJob")
    assert job["activeDeadlineSeconds"] < 24 * 3600
    assert "RuntimeMaxSec=" in (VM / "graphc-job.service").read_text()


def test_no_recipe_guesses_the_name_of_a_network_interface():
    assert [path for path in (ROOT / "deploy").rglob("*") if path.is_file() and "eth0" in path.read_text()] == []


@pytest.mark.parametrize(("revision", "code"), [("main", 2), ("COMMIT", 2), ("0123abc", 0)])
def test_vms_install_one_commit_and_never_a_branch(tmp_path, revision, code):
    for name in ("ca.pem", "cert.pem", "key.pem"):
        (tmp_path / name).touch()
    (tmp_path / "env").write_text(f'PACKAGE="graphc-pipeline @ git+https://git.example.com/g.git@{revision}"\n')
    done = subprocess.run([VM / "user-data.sh", "worker", tmp_path / "env", tmp_path], capture_output=True)
    assert done.returncode == code
    assert code or "/etc/graphc/retry.sh" in [file["path"] for file in yaml.safe_load(done.stdout)["write_files"]]


@pytest.mark.parametrize("recipe", ["kubernetes.yaml", "vm/graphc-job.service", "slurm.sh", "README.md"])
def test_every_job_carries_on_from_its_own_output_under_the_gate(recipe):
    text = re.sub('[,"]', "", (ROOT / "deploy" / recipe).read_text())
    jobs = re.findall(r"--out (\S+)(?: --previous (\S+) --duplicates latest --max-change 0.25)?", text)
    assert jobs
    assert all(out == previous for out, previous in jobs)
