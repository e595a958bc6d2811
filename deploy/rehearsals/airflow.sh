#!/bin/bash
# Run the example DAG in Airflow: a good night and a bad one. Needs an active environment with graphc and its delta extra.
. "$(dirname "$0")/common.sh"
if is_preparing && [ ! -x "$tools/airflow/bin/airflow" ]; then
    python3 -m venv "$tools/airflow"
    "$tools/airflow/bin/pip" install --quiet "apache-airflow>=3"
fi
isolate

mkdir dags
cp "$clone/examples/airflow_dag.py" dags/
make_ratings data
AIRFLOW_VAR_GRAPHC_PROGRAM=$(command -v graphc)
export AIRFLOW_VAR_GRAPHC_PROGRAM AIRFLOW_VAR_GRAPHC_ROOT=$PWD/data AIRFLOW_HOME=$PWD AIRFLOW__CORE__LOAD_EXAMPLES=false
airflow() { "$tools/airflow/bin/airflow" "$@" >airflow.log 2>&1; }
airflow db migrate
airflow dags test graphc_nightly || { cat airflow.log; exit 1; }
test -d data/labels/_delta_log
spoil_ratings data
exits_with 1 airflow dags test graphc_nightly
grep --max-count 1 --only-matching "Nothing was published.*" airflow.log
exits_with 1 grep --ignore-case up_for_retry airflow.log
echo "Airflow ran a night, and failed a bad one without retrying it."
