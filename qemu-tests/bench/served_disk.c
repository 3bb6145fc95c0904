// usage: served_disk rotating|cloud IMAGE
//
// Serves a copy of IMAGE from memory as a ublk device, with the timing of a disk that null_blk
// cannot imitate. Prints the device's name when it is ready, and deletes it at SIGTERM.

#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <linux/ublk_cmd.h>
#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define DEPTH 32
#define NEVER INT64_MAX
#define MS 1e6

struct request {
	bool is_queued;
	int64_t offset, bytes;
	int64_t arrival, completion; // in nanoseconds; the latter is NEVER until it is known
};

static struct request requests[DEPTH];
static char *data;
static int64_t size;

// A drive of 7,200 rpm and 160 MB/s, whose whole stroke the image covers.

static int64_t head, head_free_at;

static double positioning_ns(const struct request *request)
{
	double distance = request->offset - head;
	double seek = (1 + 7 * sqrt(fabs(distance) / size)) * MS, half_turn = 4.17 * MS;

	// A short way forwards, the platter brings the data by itself.
	return distance >= 0 ? fmin(distance / 0.16, seek + half_turn) : seek + half_turn;
}

// As with NCQ: the nearest request goes first, unless one has waited for 100 ms.
static void time_rotating(int64_t now)
{
	struct request *nearest = NULL, *oldest = NULL, *next;

	if (now < head_free_at)
		return;
	for (next = requests; next < requests + DEPTH; next++) {
		if (!next->is_queued || next->completion != NEVER)
			continue;
		if (!nearest || positioning_ns(next) < positioning_ns(nearest))
			nearest = next;
		if (!oldest || next->arrival < oldest->arrival)
			oldest = next;
	}
	if (!nearest)
		return;
	next = now - oldest->arrival > 100 * MS ? oldest : nearest;
	head_free_at = fmax(head_free_at, next->arrival) + positioning_ns(next) + next->bytes / 0.16;
	next->completion = head_free_at;
	head = next->offset + next->bytes;
}

// A volume of 1 ms, which lets 3,000 requests and 125 MB pass in a second, and allows no burst.
static void time_cloud(int64_t now)
{
	static int64_t next_request_at, next_byte_at;

	for (struct request *next = requests; next < requests + DEPTH; next++) {
		if (!next->is_queued || next->completion != NEVER)
			continue;
		int64_t start = fmax(now, fmax(next_request_at, next_byte_at));

		next_request_at = start + 1000 * MS / 3000;
		next_byte_at = start + next->bytes / 0.125;
		next->completion = start + 1 * MS;
	}
}

static void (*time_requests)(int64_t now);

// The little of io_uring that ublk needs.

struct wide_sqe {
	struct io_uring_sqe head;
	char rest[64];
};

struct ring {
	int fd;
	unsigned unsent, *sq_tail, *cq_head, *cq_tail, sq_mask, cq_mask;
	struct wide_sqe *sqes;
	struct io_uring_cqe *cqes;
};

static void *map(int fd, size_t bytes, int protection, off_t offset)
{
	void *start = mmap(NULL, bytes, protection, MAP_SHARED | MAP_POPULATE, fd, offset);

	if (start == MAP_FAILED)
		err(1, "mmap");
	return start;
}

static struct ring open_ring(void)
{
	struct io_uring_params p = { .flags = IORING_SETUP_SQE128 | IORING_SETUP_NO_SQARRAY };
	int fd = syscall(SYS_io_uring_setup, DEPTH, &p), rw = PROT_READ | PROT_WRITE;

	if (fd < 0)
		err(1, "io_uring_setup");
	char *rings = map(fd, p.cq_off.cqes + p.cq_entries * sizeof(struct io_uring_cqe), rw, 0);

	return (struct ring){
		.fd = fd,
		.sq_tail = (unsigned *)(rings + p.sq_off.tail),
		.cq_head = (unsigned *)(rings + p.cq_off.head),
		.cq_tail = (unsigned *)(rings + p.cq_off.tail),
		.sq_mask = p.sq_entries - 1,
		.cq_mask = p.cq_entries - 1,
		.sqes = map(fd, p.sq_entries * sizeof(struct wide_sqe), rw, IORING_OFF_SQES),
		.cqes = (struct io_uring_cqe *)(rings + p.cq_off.cqes),
	};
}

static void queue_command(struct ring *ring, int fd, unsigned op, int tag, void *body, size_t bytes)
{
	struct wide_sqe *sqe = &ring->sqes[*ring->sq_tail & ring->sq_mask];

	*sqe = (struct wide_sqe){
		.head = { .opcode = IORING_OP_URING_CMD, .fd = fd, .cmd_op = op, .user_data = tag },
	};
	memcpy((char *)sqe + __builtin_offsetof(struct io_uring_sqe, cmd), body, bytes);
	__atomic_store_n(ring->sq_tail, *ring->sq_tail + 1, __ATOMIC_RELEASE);
	ring->unsent++;
}

static void send_and_wait(struct ring *ring, int64_t at_most_ns)
{
	struct __kernel_timespec limit = { at_most_ns / 1000000000, at_most_ns % 1000000000 };
	struct io_uring_getevents_arg arg = { .ts = (uintptr_t)&limit };

	if (syscall(SYS_io_uring_enter, ring->fd, ring->unsent, 1,
		    IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG, &arg, sizeof(arg)) < 0 &&
	    errno != ETIME && errno != EINTR)
		err(1, "io_uring_enter");
	ring->unsent = 0;
}

static bool take_answer(struct ring *ring, struct io_uring_cqe *answer)
{
	if (*ring->cq_head == __atomic_load_n(ring->cq_tail, __ATOMIC_ACQUIRE))
		return false;
	*answer = ring->cqes[*ring->cq_head & ring->cq_mask];
	__atomic_store_n(ring->cq_head, *ring->cq_head + 1, __ATOMIC_RELEASE);
	return true;
}

// The device.

static struct ublksrv_ctrl_dev_info info = {
	.nr_hw_queues = 1, .queue_depth = DEPTH, .dev_id = -1, .flags = UBLK_F_USER_COPY,
};

static int64_t clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000L + now.tv_nsec;
}

static void complete(struct ring *ring, int device, int tag, bool is_write)
{
	struct request *request = &requests[tag];
	struct ublksrv_io_cmd command = { .tag = tag, .result = request->bytes };
	off_t place = UBLKSRV_IO_BUF_OFFSET + ((off_t)tag << UBLK_TAG_OFF);
	char *own = data + request->offset;

	if ((is_write ? pread(device, own, request->bytes, place) :
			pwrite(device, own, request->bytes, place)) != request->bytes)
		command.result = -EIO;
	request->is_queued = false;
	queue_command(ring, device, UBLK_U_IO_COMMIT_AND_FETCH_REQ, tag, &command, sizeof(command));
}

static void *serve(void *path)
{
	struct ring ring = open_ring();
	struct io_uring_cqe answer;
	int device = open(path, O_RDWR);

	// A real disk does not wait for the CPU.
	if (device < 0 || sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 50 }))
		err(1, "cannot serve %s", (char *)path);
	const struct ublksrv_io_desc *wanted = map(device, getpagesize(), PROT_READ, 0);

	for (int tag = 0; tag < DEPTH; tag++)
		queue_command(&ring, device, UBLK_U_IO_FETCH_REQ, tag,
			      &(struct ublksrv_io_cmd){ .tag = tag }, sizeof(struct ublksrv_io_cmd));
	for (;;) {
		int64_t now = clock_ns(), wake_at = NEVER;

		while (take_answer(&ring, &answer)) {
			const struct ublksrv_io_desc *io = &wanted[answer.user_data];

			if (answer.res != UBLK_IO_RES_OK) {
				close(ring.fd);
				close(device);
				munmap((void *)wanted, getpagesize());
				return NULL;
			}
			requests[answer.user_data] = (struct request){
				true, io->start_sector * 512, io->nr_sectors * 512L, now, NEVER
			};
		}
		time_requests(now);
		for (int tag = 0; tag < DEPTH; tag++) {
			if (!requests[tag].is_queued)
				continue;
			if (requests[tag].completion <= now)
				complete(&ring, device, tag, ublksrv_get_op(&wanted[tag]) == UBLK_IO_OP_WRITE);
			else if (requests[tag].completion < wake_at)
				wake_at = requests[tag].completion;
		}
		// A request that ended as it began has left the others without a time.
		send_and_wait(&ring, ring.unsent ? 0 : fmax(fmin(wake_at - clock_ns(), 1e12), 0));
	}
}

static void control(unsigned op, void *body, size_t bytes)
{
	static struct ring ring;
	static int fd;
	struct io_uring_cqe answer;
	struct ublksrv_ctrl_cmd command = {
		.dev_id = info.dev_id, .queue_id = -1, .len = bytes, .addr = (uintptr_t)body,
		.data = { getpid() },
	};

	if (!fd) {
		ring = open_ring();
		if ((fd = open("/dev/ublk-control", O_RDWR)) < 0)
			err(1, "/dev/ublk-control");
	}
	queue_command(&ring, fd, op, 0, &command, sizeof(command));
	while (!take_answer(&ring, &answer))
		send_and_wait(&ring, 1000 * MS);
	if (answer.res < 0)
		errx(1, "ublk command %#x: %s", op, strerror(-answer.res));
}

static void load(const char *path)
{
	int image = open(path, O_RDONLY | O_DIRECT);

	if (image < 0 || (size = lseek(image, 0, SEEK_END)) <= 0)
		err(1, "%s", path);
	data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	for (int64_t done = 0, got; done < size; done += got)
		if ((got = pread(image, data + done, fmin(size - done, 4 << 20), done)) <= 0)
			err(1, "cannot copy %s", path);
	if (mlockall(MCL_CURRENT))
		err(1, "mlockall");
}

int main(int count, char **words)
{
	bool is_cloud = count == 3 && !strcmp(words[1], "cloud");
	char path[32];
	pthread_t server;
	sigset_t stop;

	if (count != 3 || (!is_cloud && strcmp(words[1], "rotating")))
		errx(2, "usage: served_disk rotating|cloud IMAGE");
	time_requests = is_cloud ? time_cloud : time_rotating;
	info.max_io_buf_bytes = is_cloud ? 256 << 10 : 1 << 20;
	load(words[2]);
	struct ublk_params parameters = {
		.len = sizeof(parameters),
		.types = UBLK_PARAM_TYPE_BASIC,
		.basic = { .logical_bs_shift = 12, .physical_bs_shift = 12, .io_min_shift = 12,
			   .io_opt_shift = 12, .max_sectors = info.max_io_buf_bytes / 512,
			   .dev_sectors = size / 512 },
	};

	sigemptyset(&stop);
	sigaddset(&stop, SIGTERM);
	sigprocmask(SIG_BLOCK, &stop, NULL);
	control(UBLK_U_CMD_ADD_DEV, &info, sizeof(info));
	control(UBLK_U_CMD_SET_PARAMS, &parameters, sizeof(parameters));
	snprintf(path, sizeof(path), "/dev/ublkc%u", info.dev_id);
	if (pthread_create(&server, NULL, serve, path))
		errx(1, "cannot start a thread");
	control(UBLK_U_CMD_START_DEV, NULL, 0);
	printf("ublkb%u\n", info.dev_id);
	fflush(stdout);
	sigwaitinfo(&stop, NULL);
	control(UBLK_U_CMD_STOP_DEV, NULL, 0);
	pthread_join(server, NULL);
	control(UBLK_U_CMD_DEL_DEV_ASYNC, NULL, 0);
}
