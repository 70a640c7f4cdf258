CARGO ?= cargo

.PHONY: build run test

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
