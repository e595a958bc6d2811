#!/bin/sh
# Print the cloud-init user data of one VM (Debian 12, Ubuntu 24.04 or later):
#   user-data.sh scheduler|worker ENVIRONMENT_FILE TLS_FOLDER
# The output holds the cluster's private key, so keep it as you would the key.
set -eu
[ $# -eq 3 ] || { echo "usage: $0 scheduler|worker ENVIRONMENT_FILE TLS_FOLDER" >&2; exit 2; }
here=$(dirname "$0")
case $1 in
    scheduler) started="graphc-scheduler.service graphc-job.timer" ;;
    worker) started=graphc-worker.service ;;
    *) echo "the role must be scheduler or worker" >&2; exit 2 ;;
esac
if grep -q '^PACKAGE=.*git+' "$2" && ! grep -Eq '^PACKAGE=.*@[0-9a-f]{7,40}(["#]|$)' "$2"; then
    echo "$2: the git URL in PACKAGE must end in @ and a commit, so that every VM gets the same code" >&2
    exit 2
fi

embed() {
    [ -r "$1" ] || { echo "cannot read $1" >&2; exit 2; }
    printf '  - path: %s\n    permissions: "%s"\n    encoding: gz+b64\n' "$2" "$3"
    printf '    content: %s\n' "$(gzip -n <"$1" | base64 | tr -d '\n')"
}

cat <<END
#cloud-config
package_update: true
packages: [python3-venv, git]
write_files:
END
embed "$2" /etc/graphc/environment 0600
embed "$here/retry.sh" /etc/graphc/retry.sh 0755
embed "$here/../dask.yaml" /etc/graphc/dask.yaml 0644
embed "$here/../../constraints.txt" /etc/graphc/constraints.txt 0644
for name in ca.pem cert.pem key.pem; do
    embed "$3/$name" "/etc/graphc/tls/$name" 0600
done
for unit in "$here"/graphc-*; do
    embed "$unit" "/etc/systemd/system/${unit##*/}" 0644
done
cat <<END
runcmd:
  - set -e
  - useradd --system --create-home --home-dir /var/lib/graphc --shell /usr/sbin/nologin graphc
  - chown -R graphc /etc/graphc/tls
  - python3 -m venv /opt/graphc
  - . /etc/graphc/environment
  - /opt/graphc/bin/pip install --constraint /etc/graphc/constraints.txt "\$PACKAGE"
  - systemctl daemon-reload
  - systemctl enable --now $started
END
