#!/usr/bin/env bash
# Checks the status page with the tools that tests/page/package-lock.json pins.
# Building rollcall needs none of them.
#
# Usage: page.sh lint|format|test|screenshot
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

tools=tests/page/node_modules
target=${CARGO_TARGET_DIR:-target}
export ROLLCALL=$target/debug/rollcall
sources=(daemon/src/services/page/assets tests/page)

if ! cmp -s tests/page/package-lock.json "$tools/installed.json"; then
    npm ci --prefix tests/page --ignore-scripts --no-audit --no-fund
    cp tests/page/package-lock.json "$tools/installed.json"
fi

case ${1-} in
    lint)
        "$tools/.bin/tsc" --project tests/page
        "$tools/.bin/biome" ci --error-on-warnings "${sources[@]}"
        ;;
    format) "$tools/.bin/biome" check --write "${sources[@]}" ;;
    test)
        export SOAPY_SDR_PLUGIN_PATH=$target/tmp/driver
        bash scripts/build-driver.sh "$SOAPY_SDR_PLUGIN_PATH"
        node --test --test-concurrency=3 tests/page/*.test.js
        ;;
    screenshot)
        node tests/page/screenshot.js "$target/status-page.png"
        pngquant --force --nofs --strip --output docs/status-page.png 128 "$target/status-page.png"
        ;;
    *)
        echo "Usage: $0 lint|format|test|screenshot" >&2
        exit 1
        ;;
esac
