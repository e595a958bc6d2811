#!/bin/bash
# Install the one-machine recipe into a Debian from debootstrap, boot that under systemd, and let its timer run a night.
# Needs debootstrap and systemd-container.
. "$(dirname "$0")/common.sh"
root=$tools/machine
if is_preparing; then
    rm -rf "$root"
    cp -a "$(debian_root)" "$root"
    cp /etc/hosts /etc/resolv.conf "$root/etc/"
    mkdir "$root/src"
    git -C "$clone" ls-files -z --cached --others --exclude-standard | tar -cC "$clone" --null -T - | tar -xC "$root/src"
    chroot "$root" env -i PATH=/usr/bin:/usr/sbin /src/deploy/machine/install.sh
fi
isolate

make_ratings "$root/var/lib/graphc"
mkdir -p "$root/var/lib/systemd/timers"
touch --date "2 days ago" "$root/var/lib/systemd/timers/stamp-graphc.timer" # So a night was missed, and is made up for.
systemd-nspawn --quiet --boot --register=no --keep-unit --private-network --console=passive --directory "$root" &
await pgrep --parent $! systemd
init=$(pgrep --parent $! systemd)
inside() { nsenter --target "$init" --all "$@"; }
has() { [ "$(inside systemctl show --value --property "$1" graphc.service)" = "$2" ]; }

await test -e "$root/var/lib/graphc/clusters/_LATEST"
await has ActiveState inactive
has Result success
spoil_ratings "$root/var/lib/graphc"
exits_with 1 inside systemctl start graphc.service
has ExecMainStatus 3
[ "$(inside journalctl --unit graphc --output cat | grep -c '^{"error"')" = 1 ]
inside systemctl poweroff
wait
echo "The timer ran a night under systemd. A bad night failed the unit, and was not retried."
