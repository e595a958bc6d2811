#!/bin/sh
# Install or upgrade graphc from this clone into /opt/graphc, with a timer that runs it every night. Run it as root.
# It needs systemd, and Python 3.11 or later with its venv module. An existing /etc/graphc/environment is kept.
set -eu
clone=$(realpath "$(dirname "$0")/../..")

id graphc >/dev/null 2>&1 || useradd --system --home-dir /var/lib/graphc --shell /usr/sbin/nologin graphc
install -d -o graphc -g graphc /var/lib/graphc
python3 -m venv /opt/graphc
/opt/graphc/bin/pip install --quiet --constraint "$clone/constraints.txt" "${clone}[${EXTRAS:-report,s3,gcs,azure,delta,iceberg}]"
install "$clone/deploy/retry.sh" /opt/graphc/bin/retry

[ -e /etc/graphc/environment ] || install -D -m 600 "$clone/deploy/machine/environment" /etc/graphc/environment
install -m 644 "$clone/deploy/machine/graphc.service" "$clone/deploy/machine/graphc.timer" /etc/systemd/system/
systemctl enable graphc.timer
if [ -d /run/systemd/system ]; then # It is not there while a machine image is being built.
    systemctl daemon-reload
    systemctl start graphc.timer
fi
