#!/usr/bin/env bash
# Makes DIRECTORY a Python environment with the PyPI package sigmf, unless it is one already.
#
# Usage: sigmf-venv.sh DIRECTORY
set -euo pipefail

directory=${1:?Usage: $0 DIRECTORY}

# Every test that uses it asks, so the answer must be cheaper than importing the package.
[[ -f $directory/complete && -x $directory/bin/python ]] && exit 0
python3 -m venv --clear "$directory"
"$directory/bin/python" -m pip install --quiet --disable-pip-version-check 'sigmf>=1.2,<2'
touch "$directory/complete"
