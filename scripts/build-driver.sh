#!/usr/bin/env bash
# Builds the SoapySDR driver in tests/driver into DIRECTORY, unless it is up to date there.
#
# Usage: build-driver.sh DIRECTORY
set -euo pipefail

sources=$(dirname "${BASH_SOURCE[0]}")/../tests/driver
directory=${1:?Usage: $0 DIRECTORY}
module=$directory/rollcall_test.so

[[ -f $module && -z $(find "$sources" -newer "$module") ]] && exit 0

# Another process may be loading the module, so it is replaced in one step.
mkdir -p "$directory"
draft=$(mktemp "$directory/draft.XXXXXX")
trap 'rm -f "$draft"' EXIT
read -ra soapy <<<"$(pkg-config --cflags --libs SoapySDR)"
g++ -std=c++17 -O2 -fcx-limited-range -Wall -Wextra -shared -fPIC -fvisibility=hidden \
    -o "$draft" "$sources/module.cpp" "${soapy[@]}"
chmod 755 "$draft"
mv "$draft" "$module"
