# SPDX-License-Identifier: GPL-2.0
obj-m := clump.o
clump-y := clump/clump.o clump/sys/events.o clump/sys/helpers.o clump/sys/parameters.o
clump-y += clump/sys/vfs.o

# The prototypes of the C functions are in Rust.
ccflags-y := -Wno-missing-prototypes -Wno-missing-declarations

# <trace/define_trace.h> includes events.h again.
CFLAGS_clump/sys/events.o := -I$(src)/clump/sys

# The model's small accessors and iterators need inlining.
RUSTFLAGS_clump/clump.o := -Copt-level=3
