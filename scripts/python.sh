#!/usr/bin/env bash
# Builds the Python package into target/wheels. `test` and `bench` then install it beside their tools.
#
# Usage: python.sh wheel|test|bench
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

task=${1:?Usage: $0 wheel|test|bench}
profile=python wheels=$PWD/target/wheels
# The tests' profile optimises the receiver too, and most of it has been built by now.
[[ $task != test ]] || profile=dev wheels=$PWD/target/tmp/wheels

tools=$PWD/target/python-tools
install() { "$tools/bin/pip" install --quiet --disable-pip-version-check "$@"; }

[[ -x $tools/bin/pip ]] || python3 -m venv --clear "$tools"
install 'maturin>=1.9.4,<2'
rm -f "$wheels"/rollcall-*.whl
(cd python && "$tools/bin/maturin" build --locked --profile "$profile" --out "$wheels")
[[ $task != wheel ]] || exit 0

install numpy pandas matplotlib pytest 'dask[distributed]'
install --force-reinstall --no-deps "$wheels"/rollcall-*.whl
if [[ $task == bench ]]; then
    "$tools/bin/python" -I -B python/examples/processor_time.py target/release/rollcall
else
    # Isolated, so that it is the installed package that is imported.
    ROLLCALL=${ROLLCALL:-$PWD/target/debug/rollcall} "$tools/bin/python" -I -B -m pytest -q -p no:cacheprovider python/tests
fi
