/*
 * usage: reader read|timed|uring|mmap|random-mmap FILE BYTES AT-ONCE <OFFSETS
 *
 * Reads BYTES at each of the 64-bit OFFSETS, with so little work of its own that the module's
 * cost shows. AT-ONCE is the number of threads, or the depth of the ring. It prints how many
 * nanoseconds that took, and for `timed` how many the slowest read took.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { PAGE = 4096, MOST_AT_ONCE = 256 };

static const char *path;
static const uint64_t *offsets;
static size_t count, bytes, at_once;
static uint64_t slowest;

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000ULL + time.tv_nsec;
}

static void *map(size_t length, int protection, int flags, int file, off_t offset)
{
	void *start = mmap(NULL, length, protection, flags, file, offset);

	if (start == MAP_FAILED)
		err(1, "mmap");
	return start;
}

static char *buffer_of(size_t length)
{
	return map(length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static size_t size_of(int file)
{
	struct stat facts;

	if (fstat(file, &facts))
		err(1, "fstat");
	return facts.st_size;
}

static int open_data(void)
{
	int file = open(path, O_RDONLY);

	if (file < 0)
		err(1, "%s", path);
	return file;
}

static void read_at(int file, char *buffer, uint64_t offset)
{
	if (pread(file, buffer, bytes, offset) != (ssize_t)bytes)
		errx(1, "a read failed or was short");
}

static void *read_share(void *first)
{
	int file = open_data();
	char *buffer = buffer_of(bytes);

	for (size_t next = (size_t)first; next < count; next += at_once)
		read_at(file, buffer, offsets[next]);
	return NULL;
}

static void by_read(void)
{
	pthread_t threads[MOST_AT_ONCE];

	for (size_t thread = 1; thread < at_once; thread++)
		if (pthread_create(&threads[thread], NULL, read_share, (void *)thread))
			errx(1, "cannot start a thread");
	read_share(0);
	for (size_t thread = 1; thread < at_once; thread++)
		pthread_join(threads[thread], NULL);
}

static void by_timed_read(void)
{
	int file = open_data();
	char *buffer = buffer_of(bytes);

	for (size_t next = 0; next < count; next++) {
		uint64_t started = now(), taken;

		read_at(file, buffer, offsets[next]);
		taken = now() - started;
		if (taken > slowest)
			slowest = taken;
	}
}

static void fault_in(int advice)
{
	int file = open_data();
	const volatile char *view = map(size_of(file), PROT_READ, MAP_SHARED, file, 0);

	if (madvise((void *)view, size_of(file), advice))
		err(1, "madvise");
	for (size_t next = 0; next < count; next++)
		for (size_t within = 0; within < bytes; within += PAGE)
			(void)view[offsets[next] + within];
}

static void by_mmap(void)
{
	fault_in(MADV_NORMAL);
}

static void by_random_mmap(void)
{
	fault_in(MADV_RANDOM);
}

static void by_uring(void)
{
	struct io_uring_params layout = { .flags = IORING_SETUP_NO_SQARRAY };
	int file = open_data(), ring = syscall(SYS_io_uring_setup, at_once, &layout);

	if (ring < 0)
		err(1, "io_uring_setup");

	/* Nothing looks at the data, so all reads can share a buffer. */
	char *buffer = buffer_of(bytes);
	char *rings = map(layout.cq_off.cqes + layout.cq_entries * sizeof(struct io_uring_cqe),
			  PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQ_RING);
	struct io_uring_sqe *requests = map(layout.sq_entries * sizeof(*requests),
					    PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);
	struct io_uring_cqe *answers = (void *)(rings + layout.cq_off.cqes);
	_Atomic unsigned *submitted = (void *)(rings + layout.sq_off.tail);
	_Atomic unsigned *completed = (void *)(rings + layout.cq_off.tail);
	_Atomic unsigned *reaped = (void *)(rings + layout.cq_off.head);

	for (unsigned next = 0, done = 0; done < count;) {
		unsigned first = next;

		for (; next < count && next - done < at_once; next++)
			requests[next % layout.sq_entries] = (struct io_uring_sqe){
				.opcode = IORING_OP_READ, .fd = file, .off = offsets[next],
				.addr = (uintptr_t)buffer, .len = bytes,
			};
		*submitted = next;
		if (syscall(SYS_io_uring_enter, ring, next - first, 1, IORING_ENTER_GETEVENTS, NULL, 0) < 0)
			err(1, "io_uring_enter");
		for (; done != *completed; done++)
			if (answers[done % layout.cq_entries].res != (int)bytes)
				errx(1, "a read failed or was short");
		*reaped = done;
	}
}

int main(int words, char **word)
{
	static const struct { const char *name; void (*run)(void); } ways[] = {
		{ "read", by_read }, { "timed", by_timed_read }, { "uring", by_uring }, { "mmap", by_mmap },
		{ "random-mmap", by_random_mmap },
	};

	if (words != 5)
		errx(2, "usage: reader read|timed|uring|mmap|random-mmap FILE BYTES AT-ONCE <OFFSETS");
	path = word[2];
	bytes = atol(word[3]);
	at_once = atol(word[4]);
	if (at_once < 1 || at_once > MOST_AT_ONCE)
		errx(2, "AT-ONCE is from 1 to %d", MOST_AT_ONCE);
	count = size_of(STDIN_FILENO) / sizeof(*offsets);
	offsets = map(count * sizeof(*offsets), PROT_READ, MAP_SHARED, STDIN_FILENO, 0);

	for (size_t way = 0; way < sizeof(ways) / sizeof(*ways); way++) {
		if (strcmp(word[1], ways[way].name))
			continue;

		uint64_t started = now();

		ways[way].run();
		printf("%lu %lu\n", now() - started, slowest);
		return 0;
	}
	errx(2, "there is no way to read called %s", word[1]);
}
