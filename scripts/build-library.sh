#!/usr/bin/env bash
# Compiles a C++ file of the tests into a shared library, unless that is up to date.
#
# Usage: build-library.sh LIBRARY SOURCE [FLAG...]
set -euo pipefail

usage="Usage: $0 LIBRARY SOURCE [FLAG...]"
library=${1:?$usage}
source=${2:?$usage}
shift 2

# The stubs use some of the driver's headers.
folders=("$(dirname "$source")" "$(dirname "${BASH_SOURCE[0]}")/../tests/driver")
[[ -f $library && -z $(find "${folders[@]}" -newer "$library") ]] && exit 0

# Another process may be loading the library, so it is replaced in one step.
directory=$(dirname "$library")
mkdir -p "$directory"
draft=$(mktemp "$directory/draft.XXXXXX")
trap 'rm -f "$draft"' EXIT
g++ -std=c++17 -O2 -Wall -Wextra -shared -fPIC -fvisibility=hidden -o "$draft" "$source" "$@"
chmod 755 "$draft"
mv "$draft" "$library"
