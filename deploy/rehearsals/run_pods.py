"""Stand in for a kubelet: run the pods that match a selector in the image, probe them, and report how the job ended.

Each pod gets a loopback address of its own, and the folder `bucket` stands in for the bucket.
"""

import base64
import contextlib
import json
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from typing import Any

_PROBE_SECONDS = 60


def output_of(*command: str) -> str:
    """Run a command, and return what it prints."""
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def get(*what: str) -> Any:
    """Return an object or a list from the API server."""
    return json.loads(output_of("kubectl", "get", *what, "--output", "json"))


def folder_for(volume: dict[str, Any]) -> Path:
    """Return a new folder with the files of a volume."""
    folder, files = Path(tempfile.mkdtemp(dir=Path.cwd())), {}
    if "secret" in volume:
        encoded = get("secret", volume["secret"]["secretName"])["data"]
        files = {name: base64.b64decode(text).decode() for name, text in encoded.items()}
    elif "configMap" in volume:
        files = get("configmap", volume["configMap"]["name"])["data"]
    for name, text in files.items():
        (folder / name).write_text(text)
    folder.chmod(0o777)
    return folder


def start(pod: dict[str, Any], address: str, hosts: Path, stack: contextlib.ExitStack) -> subprocess.Popen[bytes]:
    """Start a pod's container, which `stack` stops and removes."""
    (container,), volumes = pod["spec"]["containers"], {one["name"]: one for one in pod["spec"]["volumes"]}
    mounts = [f"{Path('bucket').resolve()}:/bucket", f"{hosts}:/etc/hosts"]
    mounts += [f"{folder_for(volumes[one['name']])}:{one['mountPath']}" for one in container["volumeMounts"]]
    flags = [f"--volume={mount}" for mount in mounts]
    flags += [f"--env={one['name']}={one.get('value', address)}" for one in container["env"]]
    words = [*container.get("command", ["graphc"]), *container.get("args", [])]
    words = [word.replace("$(POD_IP)", address).replace("s3://example-bucket", "/bucket") for word in words]
    name = output_of("buildah", "from", "--pull-never", "localhost/graphc")
    stack.callback(output_of, "buildah", "rm", name)
    process = stack.enter_context(subprocess.Popen(["buildah", "run", "--no-hosts", *flags, name, "--", *words]))
    stack.callback(process.terminate)
    return process


def wait_until_healthy(pod: dict[str, Any], address: str) -> None:
    """Wait until a pod answers its liveness probe, and raise if it never does."""
    (container,), deadline = pod["spec"]["containers"], time.monotonic() + _PROBE_SECONDS
    probe = container["livenessProbe"]["httpGet"]
    (port,) = (one["containerPort"] for one in container["ports"] if one["name"] == probe["port"])
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError), urllib.request.urlopen(f"http://{address}:{port}{probe['path']}"):
            return
        time.sleep(1)
    raise TimeoutError(f"{pod['metadata']['name']} did not answer its probe.")


def report(pod: dict[str, Any], code: int) -> None:
    """Tell the API server that a pod has ended with this exit code."""
    ended = {"name": "graphc", "image": "graphc", "imageID": "", "ready": False, "restartCount": 0}
    containers = [ended | {"state": {"terminated": {"exitCode": code}}}]
    status = json.dumps({"status": {"phase": "Failed" if code else "Succeeded", "containerStatuses": containers}})
    output_of("kubectl", "patch", "pod", pod["metadata"]["name"], "--subresource", "status", "--patch", status)


def main(selector: str) -> None:
    """Run the scheduler and the workers, if there are any, until the one pod that is a job has ended."""
    pods = sorted(
        get("pods", "--selector", selector)["items"], key=lambda pod: "scheduler" not in pod["metadata"]["name"]
    )
    (job,) = (pod for pod in pods if pod["spec"]["restartPolicy"] == "Never")
    hosts = Path("hosts").resolve()
    hosts.write_text("127.0.0.1 localhost\n127.0.0.10 graphc-scheduler\n")
    with contextlib.ExitStack() as stack:
        for number, pod in enumerate((pod for pod in pods if pod is not job), 10):
            start(pod, f"127.0.0.{number}", hosts, stack)
            wait_until_healthy(pod, f"127.0.0.{number}")
        report(job, start(job, "127.0.0.1", hosts, stack).wait())


if __name__ == "__main__":
    main(sys.argv[1])
