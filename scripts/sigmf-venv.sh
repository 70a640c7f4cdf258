#!/usr/bin/env bash
# Makes DIRECTORY a Python environment with the PyPI package sigmf, unless it is one already.
#
# Usage: sigmf-venv.sh DIRECTORY
set -euo pipefail

directory=${1:?Usage: $0 DIRECTORY}

"$directory/bin/python" -c 'import sigmf' 2>/dev/null && exit 0
python3 -m venv --clear "$directory"
"$directory/bin/python" -m pip install --quiet --disable-pip-version-check 'sigmf>=1.2,<2'
