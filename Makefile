# `make demo` and `make test` install the Debian packages that they need, and nothing else.

BUILD_PACKAGES := gcc pkg-config libdpdk-dev libclang-dev iproute2
TEST_PACKAGES := iperf tshark frr nftables dpdk-dev gobgpd exabgp prometheus
PCI_PACKAGES := qemu-system-x86 busybox-static cpio kmod

TARGET := $(or $(CARGO_TARGET_DIR),target)
BIERD := $(TARGET)/release/bierd
# The tests make network namespaces and start FRR, which needs root. Only they run under sudo.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER="sudo -E")

.PHONY: build demo test test-pci lint bench deps test-deps

build: deps
	cargo build --release --locked

demo: build
	$(BIERD) lab demo

test: test-deps lint
	$(AS_ROOT) cargo test --workspace --locked --no-fail-fast
	RUSTFLAGS="--cfg loom" cargo test --locked -p bierd-tables --lib --target-dir target/loom snapshot

bench: build
	@packaging/install-packages dpdk-dev
	$(BIERD) bench

test-pci: deps
	@packaging/install-packages $(PCI_PACKAGES)
	cargo build --locked
	tests/pci/run $(TARGET)/debug/bierd

lint: deps
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings

deps:
	@packaging/install-packages $(BUILD_PACKAGES)

test-deps: deps
	@packaging/install-packages $(TEST_PACKAGES)
