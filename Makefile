# `make demo` and `make test` install the Debian packages that they need, and nothing else.

BUILD_PACKAGES := gcc pkg-config libdpdk-dev libclang-dev iproute2
TEST_PACKAGES := iperf iputils-ping tshark frr nftables dpdk-dev gobgpd exabgp prometheus lua5.4
TEST_PACKAGES += dpkg-dev lowdown systemd man-db python3-jsonschema
PCI_PACKAGES := qemu-system-x86 busybox-static cpio kmod

TARGET := $(or $(CARGO_TARGET_DIR),target)
BIERD := $(TARGET)/release/bierd
DEB_DIR := $(TARGET)/debian
MANUAL := --chart docs/performance.svg --fill docs/performance.md --fill README.md
VENV := $(TARGET)/venv
# The tests make network namespaces and start FRR, which needs root. Only they run under sudo.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER="sudo -E")

.PHONY: build deb demo test test-pci test-asan test-limits soak fuzz lint bench figures tables deps test-deps

build: deps
	cargo build --release --locked

# `make deb BIERD=PATH` packs that binary, and builds nothing.
deb: $(if $(filter file,$(origin BIERD)),build)
	@packaging/install-packages dpkg-dev binutils lowdown
	packaging/build-deb $(BIERD) $(DEB_DIR)

demo: build
	$(BIERD) lab demo

# The end-to-end tests mostly wait, so one more runs at a time than there are cores.
test: test-deps lint
	$(AS_ROOT) cargo test --workspace --locked --no-fail-fast -- --test-threads $$(($$(nproc) + 1))
	RUSTFLAGS="--cfg loom" cargo test --locked -p bierd-tables --lib --target-dir $(TARGET)/loom snapshot
	BIERD=$(abspath $(TARGET)/debug/bierd) python3 -B -m unittest discover -s perf/tests

bench: build
	@packaging/install-packages dpdk-dev linux-perf
	$(BIERD) bench $(if $(VPP),--vpp $(VPP)) $(BENCH_FLAGS)

# Measures anew for the manual, whose tables get whatever succeeded.
figures:
	$(MAKE) bench BENCH_FLAGS="--hugepages --rounds 7 --window 200ms --save docs/performance.json $(MANUAL)"

tables: build
	$(BIERD) bench --from docs/performance.json $(MANUAL) >/dev/null

test-pci: deps
	@packaging/install-packages $(PCI_PACKAGES)
	cargo build --locked
	tests/pci/run $(TARGET)/debug/bierd

# Ten times each default limit. `make test` does the same with small limits.
test-limits: deps
	cargo test --release --locked -p bierd-controlplane --test protocols --test isis --no-run
	ulimit -v 4194304 && BIERD_DEFAULT_LIMITS=1 timeout 1200 cargo test --release --locked \
		-p bierd-controlplane --test protocols --test isis -- --nocapture ten_times

SOAK := 30m
soak: test-deps
	$(AS_ROOT) BIERD_SOAK=$(SOAK) cargo test --workspace --locked --test e2e -- --nocapture soak

# This needs Rust's nightly toolchain. DPDK's arguments are leaked on purpose, and the tests count
# the mbufs themselves.
test-asan: deps
	ASAN_OPTIONS=detect_leaks=0 RUSTFLAGS=-Zsanitizer=address cargo +nightly test --locked \
		--target x86_64-unknown-linux-gnu --target-dir $(TARGET)/asan -p bierd-rig -p bierd-tables --lib

FUZZ_TARGETS := headers worker membership pairs bgp bfd isis echo lacp resolution config topology text
FUZZ_SECONDS := 600
fuzz: deps
	@packaging/install-packages g++
	@cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
	for target in $(FUZZ_TARGETS); do \
		corpus=$(abspath $(TARGET))/corpus/$$target; mkdir -p $$corpus; \
		BIERD_FUZZ=$$corpus cargo fuzz run --sanitizer none --features libfuzzer --codegen-units 16 \
			--target-dir $(TARGET)/fuzz fuzzer $$corpus -- -max_total_time=$(FUZZ_SECONDS) \
			-timeout=20 -print_final_stats=1 -artifact_prefix=$$corpus- || exit; \
	done

lint: deps $(VENV)/installed
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --features libfuzzer-sys --locked -- -D warnings
	$(VENV)/bin/ruff check --no-cache .
	$(VENV)/bin/ruff format --no-cache --check .
	$(VENV)/bin/mypy --strict --config-file perf/pyproject.toml --cache-dir $(TARGET)/mypy \
		perf/*.py perf/trex/*.py perf/pktgen/*.py

$(VENV)/installed:
	@packaging/install-packages python3-venv
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet ruff==0.17.8 mypy==2.5.0
	touch $@

deps:
	@packaging/install-packages $(BUILD_PACKAGES)

test-deps: deps
	@packaging/install-packages $(TEST_PACKAGES)
