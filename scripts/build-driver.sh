#!/usr/bin/env bash
# Builds the SoapySDR driver in tests/driver into DIRECTORY, unless it is up to date there.
#
# Usage: build-driver.sh DIRECTORY
set -euo pipefail

scripts=$(dirname "${BASH_SOURCE[0]}")
directory=${1:?Usage: $0 DIRECTORY}

read -ra soapy <<<"$(pkg-config --cflags --libs SoapySDR)"
bash "$scripts/build-library.sh" "$directory/rollcall_test.so" "$scripts/../tests/driver/module.cpp" \
    -fcx-limited-range "${soapy[@]}"
