// SPDX-License-Identifier: GPL-2.0
/* Rust's module! has no string parameters. The values are checked where sysfs writes are. */

#include <linux/moduleparam.h>

/* In the order of DeviceKnob::all(), and then sampling. */
char *clump_parameters[12];

#define KNOB(position, name, description)                              \
	module_param_named(name, clump_parameters[position], charp, 0); \
	MODULE_PARM_DESC(name, description)

KNOB(0, enabled, "0 or 1");
KNOB(1, policy, "paper or adaptive");
KNOB(2, strategy, "greedy, path or amortized");
KNOB(3, chunk_size, "pages per chunk: a power of two, 1 to 512");
KNOB(4, cluster_size, "chunks per cluster: a power of two, 1 to 4096");
KNOB(5, window_size, "pages fetched from a predicted chunk, 1 to 2048");
KNOB(6, depth, "the most steps to run ahead, 1 to 4096");
KNOB(7, max_model_kb, "cap on each device's model, 64 to 524288");
KNOB(8, max_rate_kbps, "cap on each device's prefetch in KiB/s; 0 is none");
KNOB(9, launch_prefetch, "0 or 1: prefetch a burst when its trigger file is opened");
KNOB(10, dry_run, "0 or 1: learn and predict, but read nothing");
KNOB(11, sampling, "0 or 1: watch only a sample of the reads that hardly wait");
