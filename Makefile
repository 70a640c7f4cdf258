CARGO ?= cargo

.PHONY: build run test testbed fault-cycles

# Leaves the binary at target/release/rollcall.
build:
	@bash scripts/install-deps.sh build
	$(CARGO) build --release --locked

# Discovery on the built-in simulated network. Pass flags as in: make run ARGS="--for 10s"
run: build
	$(CARGO) run --release --locked --quiet --bin rollcall -- run $(ARGS)

test:
	@bash scripts/install-deps.sh test
	$(CARGO) test --workspace --locked

# Daemons with modelled radios on one simulated air. As in: make testbed ARGS="--nodes 4 --for 20s"
testbed: build
	@bash scripts/install-deps.sh testbed
	python3 -B scripts/testbed.py $(ARGS)

# Breaks a radio 100 times, and checks for slow recovery and leaks. It takes minutes, so CI does not.
fault-cycles: build
	@bash scripts/install-deps.sh testbed
	python3 -B scripts/fault_cycles.py $(ARGS)
