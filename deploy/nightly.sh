#!/bin/sh
# `qband run` for a container, whose platform takes every status but 0 for a failure.
#
#   nightly.sh JOB [OPTION]...
#
# Runs QBAND_DATE, or else the latest period that has ended when an attempt starts: a day or an hour, as the job says.
# Ends with 0 if a result is published (qband's 0, 3 or 4), and at once with 2 if the job or the data is
# wrong. Anything else is tried again QBAND_RETRIES times, QBAND_RETRY_SECONDS apart.

retries=${QBAND_RETRIES:-0}

# A shell passes no signal on, and handles none while a command runs in the foreground.
trap 'kill -TERM $! 2>/dev/null; wait; exit 1' TERM INT

while :; do
    qband run "$@" --date "${QBAND_DATE:-last}" &
    wait $!
    status=$?
    case $status in
        0 | 3 | 4) exit 0 ;;
        2) exit 2 ;;
    esac
    [ "$retries" -gt 0 ] || exit "$status"
    retries=$((retries - 1))
    sleep "${QBAND_RETRY_SECONDS:-60}" &
    wait $!
done
