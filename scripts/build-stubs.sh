#!/usr/bin/env bash
# Builds the stubs of librtlsdr and libhackrf into DIRECTORY, unless they are up to date there.
#
# Usage: build-stubs.sh DIRECTORY
set -euo pipefail

scripts=$(dirname "${BASH_SOURCE[0]}")
directory=${1:?Usage: $0 DIRECTORY}

for name in rtlsdr hackrf; do
    bash "$scripts/build-library.sh" "$directory/lib$name.so.0" "$scripts/../tests/stubs/$name.cpp" \
        -Werror -pthread "-Wl,-soname,lib$name.so.0"
done
