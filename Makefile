# Each target is a script in scripts/. `make help` prints the lines that start with ##.
export KDIR KERNEL FLAVOUR

CROSS = $(filter arm64%,$(FLAVOUR))
RUST_TARGET = $(if $(CROSS),aarch64,$(shell uname -m))-unknown-linux-gnu

.PHONY: all module clumpctl demo shell test test-qemu test-debug stress test-boot test-packages \
	test-all fuzz lint bench deb install uninstall update clean help

## make             build/clump.ko and build/clumpctl, for Debian's trixie-backports kernel
## make KDIR=DIR    the same, for a kernel tree that has its Rust metadata
all: module clumpctl

module:
	@scripts/module

clumpctl:
	@scripts/cargo build --release --locked --target $(RUST_TARGET) -p clumpctl
	@install -D target/$(RUST_TARGET)/release/clumpctl build/$(if $(CROSS),$(CROSS)/)clumpctl

## make demo        real programs started cold in QEMU, without the module and with it
demo: all
	@scripts/demo

## make shell       a guest to play in, with the module at hand
shell: all
	@scripts/vm

## make test        the tests on the host and in QEMU
test: all
	@scripts/test

## make test-qemu   the tests in QEMU alone; TESTS=qemu-tests/FILE chooses some
test-qemu: all
	@scripts/test --qemu-only $(TESTS)

## make test-debug  the tests in QEMU on a kernel with KASAN, lockdep and kmemleak
test-debug: clumpctl
	@scripts/test-debug $(TESTS)

## make stress      the stress test on that kernel; MINUTES=30
stress: clumpctl
	@scripts/test-debug --stress $(or $(MINUTES),30)

## make test-boot   a real systemd Debian boots with a saved model, and without a sound one
test-boot: all
	@scripts/test-boot $(CASES)

## make test-packages  the packages are installed in a clean Debian, booted and purged
test-packages: all deb
	@scripts/test-packages $(CASES)

## make fuzz        fuzz the parser of saved models; SECONDS=180
fuzz:
	@scripts/fuzz $(SECONDS)

## make test-all    every suite that CI leaves out; JOBS=2 runs two at a time, SUITES= chooses some
test-all: all
	@scripts/test-all $(SUITES)

## make lint        formatting, clippy, shellcheck, flake8 and mypy
lint:
	@scripts/lint

## make bench       the benchmark; DISK=, WORKLOAD= and ARM= choose a part
## make bench SET=quick  launches and SQLite, without the module and with it, and the cost of a read
bench: all
	@scripts/bench

## make deb         the clump-dkms and clumpctl packages, in build/
deb:
	@scripts/deb

## make install     install on this machine; make uninstall undoes it
install uninstall:
	@scripts/install $@

## make update      use today's kernel from trixie-backports from now on
update:
	@scripts/kernel --update

## make clean       remove what was built; the cache stays
clean:
	rm -rf build target

##
## FLAVOUR=arm64 or arm64-16k cross-compiles make, shell, test-qemu and deb, into build/FLAVOUR.
## KERNEL=7.2 chooses a kernel series or version. CLUMP_CACHE (~/.cache/clump) holds the build
## root, kernels and images. CLUMP_MIRROR names a Debian mirror other than the host's.
help:
	@sed -n 's/^## \?//p' Makefile
