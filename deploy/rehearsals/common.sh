# What the rehearsals share. They run as root on Debian, and keep their tools and images in $REHEARSALS.
# shellcheck shell=bash
set -euo pipefail
clone=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
tools=${REHEARSALS:-/var/tmp/graphc-rehearsals}
mkdir -p "$tools"

# Run this script again in namespaces of its own, where there is only loopback and no process outlives it.
isolate() {
    if [ -z "${IS_ISOLATED:-}" ]; then
        work=$(mktemp -d "$tools/work-XXXX")
        chmod 755 "$work"
        trap 'rm -rf "$work"' EXIT
        IS_ISOLATED=1 work=$work setpriv --pdeathsig KILL unshare --net --uts --pid --mount-proc --kill-child bash "$0"
        exit
    fi
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # With 127.0.0.1 alone, the C library resolves no name for Slurm.
    hostname localhost
    mount -t tmpfs tmpfs /run
    cd "$work" || exit
}

# Succeeds only before `isolate`, while packages can still be fetched.
is_preparing() { [ -z "${IS_ISOLATED:-}" ]; }

# Try a command once a second until it succeeds, for at most two minutes.
await() {
    local deadline=$((SECONDS + 120))
    while [ $SECONDS -lt $deadline ]; do
        "$@" >/dev/null 2>&1 && return
        sleep 1
    done
    echo "Gave up waiting for: $*" >&2
    return 1
}

# Make a folder that holds a minimal Debian with Python and systemd, and trusts the certificates that this machine does.
debian_root() {
    if [ ! -e "$tools/debian/etc/pip.conf" ]; then
        debootstrap --variant=minbase --include=python3-venv,ca-certificates,systemd,dbus bookworm "$tools/debian" >/dev/null
        cp /etc/ssl/certs/ca-certificates.crt "$tools/debian/etc/ssl/certs/"
        printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$tools/debian/etc/pip.conf"
    fi
    echo "$tools/debian"
}

# Put the tutorial's ratings into FOLDER/ratings, where any user may write beside them.
make_ratings() {
    python3 "$clone/examples/make_ratings.py" "$1/ratings"
    rm "$1/ratings/titles.csv"
    chmod -R a+rwX "$1"
}

# Cut those ratings short, which the gate must refuse.
spoil_ratings() { sed -i '3000,$d' "$1/ratings/ratings.csv"; }

# Run a command, and fail unless it exits with this code.
exits_with() {
    local status=0
    "${@:2}" || status=$?
    [ "$status" -eq "$1" ] || { echo "Expected exit code $1, and got $status, from: ${*:2}" >&2; return 1; }
}

export BUILDAH_ISOLATION=chroot CONTAINERS_STORAGE_CONF=$tools/storage.conf
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s/images"\nrunroot = "%s/running"\n' "$tools" "$tools" >"$CONTAINERS_STORAGE_CONF"
