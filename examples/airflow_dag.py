"""A nightly graphc run in Airflow 3. Copy this file into your DAGs folder, and set two Airflow variables.

- `graphc_program` is the path of the `graphc` command. Install graphc in an environment of its own, so that its
  libraries and Airflow's cannot clash.
- `graphc_root` is the folder or URL that holds `ratings/`. The run writes `clusters/` and the Delta table `labels/`.
"""

import datetime
import json
import subprocess
from typing import Any

from airflow.sdk import Variable, dag, task
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

HOPELESS_EXIT_CODES = (2, 3)  # The input is wrong, or the gate has refused the night.


@task(retries=3, retry_delay=datetime.timedelta(minutes=1), execution_timeout=datetime.timedelta(hours=20))
def cluster() -> dict[str, Any]:
    """Run one night, and return what changed. A retry resumes, and a night without new input counts as skipped."""
    root = Variable.get("graphc_root")
    command = [Variable.get("graphc_program"), "run", f"{root}/ratings", "--method", "nested", "--json"]
    command += ["--out", f"{root}/clusters", "--previous", f"{root}/clusters", "--duplicates", "latest"]
    command += ["--max-change", "0.25", "--publish", f"delta:{root}/labels"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode in HOPELESS_EXIT_CODES:
        raise AirflowFailException(json.loads(done.stdout)["error"]["message"])
    done.check_returncode()
    summary = json.loads(done.stdout)
    if summary["run"]["is_reused"]:
        raise AirflowSkipException("There were no new ratings.")
    return {"run_id": summary["run"]["run_id"], **summary["changes"]["vertices"]}


@dag(schedule="0 2 * * *", start_date=datetime.datetime(2026, 1, 1), catchup=False, max_active_runs=1)
def graphc_nightly() -> None:
    """Cluster the ratings every night. Put the tasks that read the labels after this one."""
    cluster()


graphc_nightly()
