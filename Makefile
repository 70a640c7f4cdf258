CARGO ?= cargo
# Cargo cannot reach make's job server, and would say so for every doc test.
unexport MAKEFLAGS

.PHONY: build run test test-processes test-libraries test-python reference test-guides wheel test-arm motes deb test-install semver screenshot bench bench-locate compare radio-testbed fault-cycles soak fuzz accuracy model links phantoms paper

# Leaves the binary at target/release/rollcall.
build:
	@bash scripts/install-deps.sh build
	$(CARGO) build --release --locked

# Discovery on the built-in simulated network. Pass flags as in: make run ARGS="--for 10s"
run: build
	$(CARGO) run --release --locked --quiet --bin rollcall -- run $(ARGS)

NEXTEST = $(CARGO) nextest run --workspace --locked --tests --hide-progress-bar

# Tests of real processes mostly wait. The others run beside them, on the processor time that they leave.
test:
	@bash scripts/install-deps.sh test
	$(NEXTEST) --no-run
	@$(MAKE) --no-print-directory --jobs=3 test-processes test-libraries test-python

# .config/nextest.toml says which of these run side by side.
test-processes:
	$(NEXTEST) --filterset 'binary(e2e)'
	bash scripts/page.sh test

# nextest runs no example and no doc test.
test-libraries:
	nice -n 19 $(NEXTEST) --filterset 'not binary(e2e)' --test-threads 2
	nice -n 19 $(CARGO) test --workspace --locked --examples
	nice -n 19 $(CARGO) test --workspace --locked --doc

test-python:
	nice -n 19 bash scripts/python.sh test

# Rewrites the generated pages of docs/reference.
reference: build
	python3 -B scripts/reference.py target/release/rollcall

# Runs the guides' commands, and checks that the reference is current.
test-guides: build
	python3 -B scripts/reference.py target/release/rollcall --check
	python3 -B tests/guides.py target/release/rollcall

# Leaves the Python package in target/wheels.
wheel:
	@bash scripts/install-deps.sh wheel
	bash scripts/python.sh wheel

# Runs the detector's tests and one detection on arm64, under emulation. It takes long, so CI does not.
test-arm: build
	@bash scripts/install-deps.sh test-arm
	bash scripts/test-arm.sh $(ARGS)

# Builds the mote crates for a Cortex-M0.
motes:
	bash scripts/build-motes.sh

# Retakes the README's picture of the status page. It takes a minute.
screenshot:
	@bash scripts/install-deps.sh screenshot
	$(CARGO) build --locked
	bash scripts/page.sh screenshot

# Leaves a Debian package in target/debian. Flags go to cargo-deb, as in: make deb ARGS="--deb-revision 2"
deb: build
	@bash scripts/install-deps.sh deb
	CARGO=$(CARGO) bash scripts/build-deb.sh $(ARGS)

# Tries the package, and cargo and pip from a git URL, in a throwaway copy of this system. It takes root.
test-install: build
	@bash scripts/install-deps.sh test-install
	CARGO=$(CARGO) python3 -B tests/install.py

# The commits that have been released.
RELEASED = 0b3946c 226b37b

# Fails if the API of a library has broken since any of them. As a minor release, it may only have grown.
semver:
	@bash scripts/install-deps.sh semver
	set -e; for commit in $(RELEASED); do \
		$(CARGO) semver-checks --baseline-rev $$commit --release-type minor \
			-p rollcall-dsp -p rollcall-protocol -p rollcall-sim; \
	done

# How the cost scales, as ratios from one run on an idle machine. As in: make bench ARGS="--runs 5"
bench: build
	@bash scripts/install-deps.sh bench
	python3 -B scripts/benchmark.py target/release/rollcall $(ARGS)

# The time and memory that `locate` takes for an hour's logs. It writes 2 GB of them.
bench-locate: build
	python3 -B scripts/benchmark_locate.py target/release/rollcall $(ARGS)

# Processor time beside a bank of correlators on FFTW. As in: make compare ARGS="--runs 5"
compare: build
	@bash scripts/install-deps.sh compare
	python3 -B scripts/compare.py target/release/rollcall $(ARGS)

# Daemons with modelled radios on one simulated air. As in: make radio-testbed ARGS="--nodes 4 --for 20s"
radio-testbed: build
	@bash scripts/install-deps.sh testbed
	python3 -B scripts/testbed.py $(ARGS)

# Breaks a radio and two streams again and again, and checks for slow recovery and leaks. It takes
# 20 minutes, so CI does not.
fault-cycles: build
	@bash scripts/install-deps.sh fault-cycles
	python3 -B scripts/fault_cycles.py $(ARGS)
	python3 -B scripts/stream_cycles.py

# Twenty minutes of neighbors, scrapes, reloads and faults. As in: make soak ARGS="--minutes 3"
soak: build
	@bash scripts/install-deps.sh testbed
	python3 -B scripts/soak.py $(ARGS)

# Two minutes on each parser. As in: make fuzz ARGS="wav config --seconds 600"
fuzz:
	@bash scripts/install-deps.sh fuzz
	$(CARGO) build --locked
	CARGO=$(CARGO) python3 -B scripts/fuzz.py target/debug/rollcall $(ARGS)

MEASURE = $(CARGO) run --release --locked --quiet -p rollcall-experiments --example accuracy --

# Redraws docs/plots and measures the false-alarm rate. It takes minutes, so CI does not.
accuracy:
	$(MEASURE) misses
	$(MEASURE) near-far
	$(MEASURE) discovery
	$(MEASURE) false-alarms
	$(MEASURE) significance
	$(MEASURE) calibration

FITTED = daemon/experiments/src/simulation/model/fitted
FIT = target/release/rollcall simulate
SHARED_SLOTS = --set air.timing=shared --set air.guard_chips=16

# Fits the built-in models of `simulate --phy model` to the detector. Build again to use them.
model: build
	set -e; for detector in rst-map matched-filter; do \
		$(FIT) --set detector.kind=$$detector --fit $(FITTED)/free-$$detector.json; \
		$(FIT) --set detector.kind=$$detector $(SHARED_SLOTS) --fit $(FITTED)/shared-$$detector.json; \
	done

# Measures two-way links: payloads, the time to confirm, and a million slots of one-way links.
links:
	$(MEASURE) payloads --slots 2000
	$(MEASURE) confirmation --links 300
	$(MEASURE) one-way

# Long runs in search of phantom neighbors, with plain beacons and then with acknowledgements.
# ARGS give one run in their place, as in: make phantoms ARGS="--air slot_chips=508"
phantoms:
	$(MEASURE) phantoms $(ARGS)
ifeq ($(ARGS),)
	$(MEASURE) phantoms --air "acknowledge=true" --slots 200000
endif

# Repeats every experiment, and redraws docs/plots/paper.
paper:
	$(CARGO) run --release --locked --quiet -p rollcall -- experiment all --plots docs/plots/paper
