# `make demo` and `make test` install the Debian packages that they need, and nothing else.

BUILD_PACKAGES := gcc pkg-config libdpdk-dev libclang-dev iproute2
TEST_PACKAGES := iperf tshark frr nftables dpdk-dev gobgpd exabgp prometheus
PCI_PACKAGES := qemu-system-x86 busybox-static cpio kmod

BIERD := $(or $(CARGO_TARGET_DIR),target)/release/bierd
# The tests make network namespaces, which anyone may do inside a user namespace.
ISOLATE := $(if $(filter 0,$(shell id -u)),,unshare --map-root-user --net)

.PHONY: build demo test lint bench deps test-deps

build: deps
	cargo build --release --locked

demo: build
	$(BIERD) lab demo

test: test-deps lint
	cargo test --workspace --locked --no-run
	$(ISOLATE) cargo test --workspace --locked --no-fail-fast
	RUSTFLAGS="--cfg loom" cargo test --locked -p bierd-tables --lib --target-dir target/loom snapshot

lint: deps
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings

deps:
	@packaging/install-packages $(BUILD_PACKAGES)

test-deps: deps
	@packaging/install-packages $(TEST_PACKAGES)
