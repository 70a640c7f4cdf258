#!/usr/bin/env bash
# Checks every Python script with ruff and mypy, which it installs under target/.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

tools=target/python-lint
[[ -x $tools/bin/pip ]] || python3 -m venv --clear "$tools"
# The libraries are those that the scripts import, for their types.
"$tools/bin/pip" install --quiet --disable-pip-version-check \
    'ruff==0.17.*' 'mypy==2.5.*' numpy matplotlib pandas-stubs 'dask[distributed]' 'sigmf>=1.2,<2'

scripts=(scripts/*.py tests/*.py deploy/examples/*.py python/rollcall python/examples)
"$tools/bin/ruff" check --no-cache "${scripts[@]}" python/tests
"$tools/bin/ruff" format --no-cache --diff "${scripts[@]}" python/tests
# Dask does not annotate its constructors.
"$tools/bin/mypy" --strict --untyped-calls-exclude distributed --cache-dir "$tools/cache" "${scripts[@]}"
