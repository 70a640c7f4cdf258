#!/usr/bin/env bash
# Installs the Debian packages that a task needs and this machine lacks.
# On other systems it names them, and fails.
#
# Usage: install-deps.sh build|bench|compare|testbed|fault-cycles|screenshot|test|deb|test-install|wheel|test-arm|fuzz|semver|ci
set -euo pipefail

missing=()
missing_crates=()

# Programs and modules that only the tests may find. tests/e2e/support/mod.rs names it too.
private=/usr/local/lib/rollcall-test

has() { command -v "$1" >/dev/null; }

# need PACKAGE CHECK...: PACKAGE is missing unless the command CHECK succeeds.
need() {
    local package=$1
    shift
    "$@" >/dev/null 2>&1 || missing+=("$package")
}

# need_subcommand NAME VERSION: of cargo.
need_subcommand() {
    "${CARGO:-cargo}" "$1" --version >/dev/null 2>&1 || missing_crates+=("cargo-$1@$2")
}

needs_of_build() {
    need build-essential has cc
    need pkg-config has pkg-config
    need libsoapysdr-dev pkg-config --atleast-version=0.8 SoapySDR
}

needs_of_bench() {
    need python3 has python3
    need util-linux has taskset
}

needs_of_compare() {
    needs_of_bench
    needs_of_build
    need libfftw3-dev pkg-config --exists fftw3f
}

needs_of_testbed() {
    needs_of_build
    need g++ has g++
    need python3 has python3
}

needs_of_fault_cycles() {
    needs_of_testbed
    need rtl-sdr test -x "$private/rtl_tcp"
    need gnuradio /usr/bin/python3 -c 'import gnuradio.zeromq'
}

needs_of_page() {
    need nodejs has node
    need npm has npm
    need chromium has "${CHROMIUM:-chromium}"
}

needs_of_screenshot() {
    needs_of_build
    needs_of_page
    need pngquant has pngquant
}

needs_of_test() {
    needs_of_page
    needs_of_fault_cycles
    need_subcommand nextest 0.9.143
    need python3-venv python3 -c 'import ensurepip'
    need promtool has promtool
    need prometheus has_server prometheus
    need mosquitto has_server mosquitto
    need mosquitto-clients has mosquitto_sub
    need openssl has openssl
    need util-linux has unshare
    need mount has mount
    need iproute2 has ip
    need systemd has systemd-analyze
    need strace has strace
    need dbus-daemon has dbus-daemon
    need libavahi-client3 has_library libavahi-client.so.3
    need soapyremote-server test -x "$private/SoapySDRServer" -a -f "$private/libremoteSupport.so"
    need soapysdr0.8-module-rtlsdr test -f "$private/rtlsdr/librtlsdrSupport.so"
    need soapysdr0.8-module-hackrf test -f "$private/hackrf/libHackRFSupport.so"
    need python3-zmq /usr/bin/python3 -c 'import zmq'
}

needs_of_deb() {
    needs_of_build
    need dpkg-dev has dpkg-shlibdeps
    need_subcommand deb 3.8.0
}

needs_of_test_install() {
    needs_of_deb
    needs_of_wheel
    need git has git
    need iproute2 has ip
    need systemd has systemd-analyze
    need man-db has mandb
    need zsh has zsh
    need fish has fish
}

needs_of_wheel() {
    need build-essential has cc
    need python3-venv python3 -c 'import ensurepip'
}

needs_of_test_arm() {
    needs_of_build
    need python3 has python3
    need qemu-user has qemu-aarch64
    need gcc-aarch64-linux-gnu has aarch64-linux-gnu-gcc
    need libc6-dev-arm64-cross test -f /usr/aarch64-linux-gnu/lib/libc.so
}

needs_of_fuzz() {
    needs_of_testbed
    need_subcommand fuzz 0.13.2
}

needs_of_semver() {
    need build-essential has cc
    need git has git
    need_subcommand semver-checks 0.51.0
}

needs_of_ci() {
    needs_of_test
    need make has make
    need shellcheck has shellcheck
    need python3-numpy has_numpy
}

has_server() { PATH=$PATH:/usr/sbin:$private has "$1"; }

has_library() { /sbin/ldconfig -p | grep -F "$1"; }

# The first python3 on the path may not be the one that Debian's numpy is for.
has_numpy() { python3 -c 'import numpy' || /usr/bin/python3 -c 'import numpy'; }

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120 "$@"
}

is_offered() { LC_ALL=C apt-cache policy "$1" | grep 'Candidate: [0-9]' >/dev/null; }

libraries_of() { LC_ALL=C apt-cache depends "$1" | awk '$1 == "Depends:" && $2 ~ /^lib/ { print $2 }'; }

# unpack PACKAGE FILE DIRECTORY: takes one file out of a package, and runs none of its scripts.
unpack() (
    echo "Taking $2 from the $1 package, into $3"
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    cd "$scratch"
    apt-get -qq download "$1"
    dpkg-deb --extract ./*.deb files
    as_root install -D "$(find files/usr -type f -name "$2" -not -path '*/share/*' -print -quit)" "$3/$2"
)

# Installed, the server would start and offer this machine's radios to the network, and the module
# would have every SoapySDR program search the network.
unpack_soapyremote() {
    unpack soapyremote-server SoapySDRServer "$private"
    unpack soapysdr0.8-module-remote libremoteSupport.so "$private"
}

install_missing() {
    local package packages=()
    # One unreachable repository need not be the one that has our packages.
    apt_get update || echo "Could not refresh every package list; trying with those at hand" >&2
    for package in "${missing[@]}"; do
        if [[ $package == promtool ]] && ! is_offered promtool; then
            # Older releases have it only beside the server, which would start on installation.
            unpack prometheus promtool /usr/local/bin
        elif [[ $package == soapyremote-server ]]; then
            unpack_soapyremote
        elif [[ $package == soapysdr0.8-module-rtlsdr ]]; then
            # SoapySDR loads every module of a directory, and these two need the tests' stubs.
            unpack "$package" librtlsdrSupport.so "$private/rtlsdr"
        elif [[ $package == soapysdr0.8-module-hackrf ]]; then
            unpack "$package" libHackRFSupport.so "$private/hackrf"
        elif [[ $package == rtl-sdr ]]; then
            # The package would bring the real librtlsdr.
            unpack rtl-sdr rtl_tcp "$private"
        elif [[ $package == prometheus ]]; then
            unpack prometheus prometheus "$private"
        elif [[ $package == mosquitto ]]; then
            unpack mosquitto mosquitto "$private"
            unpack mosquitto mosquitto_passwd "$private"
            mapfile -t -O "${#packages[@]}" packages < <(libraries_of mosquitto)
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
    bench) needs_of_bench ;;
    compare) needs_of_compare ;;
    testbed) needs_of_testbed ;;
    fault-cycles) needs_of_fault_cycles ;;
    screenshot) needs_of_screenshot ;;
    test) needs_of_test ;;
    deb) needs_of_deb ;;
    test-install) needs_of_test_install ;;
    wheel) needs_of_wheel ;;
    test-arm) needs_of_test_arm ;;
    fuzz) needs_of_fuzz ;;
    semver) needs_of_semver ;;
    ci) needs_of_ci ;;
    *) fail "Usage: $0 build|bench|compare|testbed|fault-cycles|screenshot|test|deb|test-install|wheel|test-arm|fuzz|semver|ci" ;;
esac

has "${CARGO:-cargo}" || fail "cargo is not on the path; install Rust, for example with rustup"
if ((${#missing[@]} > 0)); then
    has apt-get || fail "Install your system's equivalent of these Debian packages: ${missing[*]}"
    ((EUID == 0)) || has sudo || fail "There is no sudo; as root, run: bash $0 $1 (for ${missing[*]})"
    echo "Installing missing Debian packages: ${missing[*]}"
    install_missing
fi
if ((${#missing_crates[@]} > 0)); then
    echo "Installing ${missing_crates[*]}"
    # These tools mostly wait for others, and optimising them would take many minutes.
    CARGO_PROFILE_DEV_DEBUG=false "${CARGO:-cargo}" install --debug --locked "${missing_crates[@]}"
fi
