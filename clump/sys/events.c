// SPDX-License-Identifier: GPL-2.0
/* The tracepoints, and their inline functions for trace.rs to call. */

#define CREATE_TRACE_POINTS
#include "events.h"

void clump_trace_access(const struct clump_extent *extent, u32 reader, const char *kind)
{
	trace_clump_access(extent, reader, kind);
}

bool clump_trace_refuse_enabled(void)
{
	return trace_clump_refuse_enabled();
}

void clump_trace_refuse(const struct clump_extent *extent, const char *predictor,
			const char *reason)
{
	trace_clump_refuse(extent, predictor, reason);
}

void clump_trace_fetch(const struct clump_extent *extent, const char *predictor,
		       const char *result, u32 read)
{
	trace_clump_fetch(extent, predictor, result, read);
}
