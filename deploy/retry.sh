#!/bin/sh
# Run a command up to four times, a minute apart, until it succeeds or exits with 2 or 3, where a retry cannot help.
# systemd's own limit on restarts also counts starts by hand and by the timer, and then refuses the next night's.
for try in 1 2 3 4; do
    "$@"
    status=$?
    if [ "$status" -eq 0 ] || [ "$status" -eq 2 ] || [ "$status" -eq 3 ] || [ "$try" -eq 4 ]; then
        exit "$status"
    fi
    sleep "${RETRY_SECONDS:-60}"
done
