"""The benchmark behind `make demo` and `make bench`; docs/benchmarks.md has the method."""
