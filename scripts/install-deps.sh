#!/usr/bin/env bash
# Installs the Debian packages that a task needs and this machine lacks.
# On other systems it names them, and fails.
#
# Usage: install-deps.sh build|test|ci
set -euo pipefail

missing=()

has() { command -v "$1" >/dev/null; }

# need PACKAGE CHECK...: PACKAGE is missing unless the command CHECK succeeds.
need() {
    local package=$1
    shift
    "$@" >/dev/null 2>&1 || missing+=("$package")
}

needs_of_build() {
    need build-essential has cc
    need pkg-config has pkg-config
    need libsoapysdr-dev pkg-config --atleast-version=0.8 SoapySDR
}

needs_of_test() {
    needs_of_build
    need g++ has g++
    need python3-venv python3 -c 'import ensurepip'
    need promtool has promtool
}

needs_of_ci() {
    needs_of_test
    need make has make
    need shellcheck has shellcheck
    need python3-numpy has_numpy
}

# The first python3 on the path may not be the one that Debian's numpy is for.
has_numpy() { python3 -c 'import numpy' || /usr/bin/python3 -c 'import numpy'; }

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120 "$@"
}

is_offered() { LC_ALL=C apt-cache policy "$1" | grep 'Candidate: [0-9]' >/dev/null; }

# Older releases have promtool only in the package of the Prometheus server, which Debian starts
# as it installs it. Taking the one program out of the package leaves no server behind.
unpack_promtool() (
    echo "Taking promtool from the prometheus package, into /usr/local/bin"
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    cd "$scratch"
    apt-get -qq download prometheus
    dpkg-deb --extract prometheus_*.deb files
    as_root install -D files/usr/bin/promtool /usr/local/bin/promtool
)

install_missing() {
    local package packages=()
    # One unreachable repository need not be the one that has our packages.
    apt_get update || echo "Could not refresh every package list; trying with those at hand" >&2
    for package in "${missing[@]}"; do
        if [[ $package == promtool ]] && ! is_offered promtool; then
            unpack_promtool
        else
            packages+=("$package")
        fi
    done
    if ((${#packages[@]} > 0)); then
        apt_get install --yes --no-install-recommends "${packages[@]}"
    fi
}

fail() {
    echo "$*" >&2
    exit 1
}

case ${1-} in
    build) needs_of_build ;;
    test) needs_of_test ;;
    ci) needs_of_ci ;;
    *) fail "Usage: $0 build|test|ci" ;;
esac

has "${CARGO:-cargo}" || fail "cargo is not on the path; install Rust, for example with rustup"
((${#missing[@]} > 0)) || exit 0
has apt-get || fail "Install your system's equivalent of these Debian packages: ${missing[*]}"
((EUID == 0)) || has sudo || fail "There is no sudo; as root, run: bash $0 $1 (for ${missing[*]})"
echo "Installing missing Debian packages: ${missing[*]}"
install_missing
