# SPDX-License-Identifier: GPL-2.0
obj-m := clump.o
clump-y := clump/clump.o clump/sys/helpers.o clump/sys/parameters.o

# The helpers' prototypes are in helpers.rs.
CFLAGS_clump/sys/helpers.o := -Wno-missing-prototypes -Wno-missing-declarations

# The probes run in every cold read, and the model's small accessors need inlining.
RUSTFLAGS_clump/clump.o := -Copt-level=3
