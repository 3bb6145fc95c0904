/* SPDX-License-Identifier: GPL-2.0 */
/* The module's tracepoints, as docs/tracing.md describes them. */

#undef TRACE_SYSTEM
#define TRACE_SYSTEM clump

#if !defined(_CLUMP_EVENTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define _CLUMP_EVENTS_H

#include <linux/tracepoint.h>
#include <linux/kdev_t.h>

#ifndef _CLUMP_EVENTS_TYPES
#define _CLUMP_EVENTS_TYPES
/* It has a twin in trace.rs. */
struct clump_extent {
	u64 cgroup;
	u64 first;
	u32 pages;
	u32 ino;
	dev_t dev;
};
#endif

#define CLUMP_EXTENT_FIELDS		\
	__field(u64, cgroup)		\
	__field(u64, first)		\
	__field(u32, pages)		\
	__field(u32, ino)		\
	__field(dev_t, dev)

#define CLUMP_EXTENT_ASSIGN			\
	__entry->cgroup = extent->cgroup;	\
	__entry->first = extent->first;		\
	__entry->pages = extent->pages;		\
	__entry->ino = extent->ino;		\
	__entry->dev = extent->dev

#define CLUMP_EXTENT_FORMAT "dev=%d:%d ino=%u first=%llu pages=%u cgroup=%llu"
#define CLUMP_EXTENT_VALUES							\
	MAJOR(__entry->dev), MINOR(__entry->dev), __entry->ino, __entry->first,	\
	__entry->pages, __entry->cgroup

TRACE_EVENT(clump_access,
	TP_PROTO(const struct clump_extent *extent, u32 reader, const char *kind),
	TP_ARGS(extent, reader, kind),
	TP_STRUCT__entry(
		CLUMP_EXTENT_FIELDS
		__field(u32, reader)
		__string(kind, kind)
	),
	TP_fast_assign(
		CLUMP_EXTENT_ASSIGN;
		__entry->reader = reader;
		__assign_str(kind);
	),
	TP_printk(CLUMP_EXTENT_FORMAT " reader=%u kind=%s",
		  CLUMP_EXTENT_VALUES, __entry->reader, __get_str(kind))
);

TRACE_EVENT(clump_refuse,
	TP_PROTO(const struct clump_extent *extent, const char *predictor,
		 const char *reason),
	TP_ARGS(extent, predictor, reason),
	TP_STRUCT__entry(
		CLUMP_EXTENT_FIELDS
		__string(predictor, predictor)
		__string(reason, reason)
	),
	TP_fast_assign(
		CLUMP_EXTENT_ASSIGN;
		__assign_str(predictor);
		__assign_str(reason);
	),
	TP_printk(CLUMP_EXTENT_FORMAT " predictor=%s reason=%s",
		  CLUMP_EXTENT_VALUES, __get_str(predictor), __get_str(reason))
);

TRACE_EVENT(clump_fetch,
	TP_PROTO(const struct clump_extent *extent, const char *predictor,
		 const char *result, u32 read),
	TP_ARGS(extent, predictor, result, read),
	TP_STRUCT__entry(
		CLUMP_EXTENT_FIELDS
		__field(u32, read)
		__string(predictor, predictor)
		__string(result, result)
	),
	TP_fast_assign(
		CLUMP_EXTENT_ASSIGN;
		__entry->read = read;
		__assign_str(predictor);
		__assign_str(result);
	),
	TP_printk(CLUMP_EXTENT_FORMAT " predictor=%s result=%s read=%u",
		  CLUMP_EXTENT_VALUES, __get_str(predictor), __get_str(result), __entry->read)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE events
#include <trace/define_trace.h>
