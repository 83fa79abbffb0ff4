// The device behind the fake driver: its memory, and its threads.
#include "device.h"

#include <setjmp.h>
#include <time.h>
#include <ucontext.h>

#include <cstdlib>
#include <cstring>
#include <map>

Switches fake_switches;
Counts fake_counts;
Place fake_place;
alignas(16) double fake_shared[(blocks::MAX_SHARED_BYTES + 512) / 8];

std::recursive_mutex bookkeeping;

Stopwatch::~Stopwatch() {
    std::lock_guard<std::recursive_mutex> alone(bookkeeping);
    fake_counts.device_seconds += now() - began;
}

double Stopwatch::now() {
    timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

namespace memory {
// A new block is all NaN, or -1, and lies between two guards that no kernel may touch.
const size_t GUARD = 512;
const unsigned char UNWRITTEN = 0xff, CANARY = 0xa5;
static std::map<unsigned char*, size_t> sizes;

void* allocate(size_t size) {
    std::lock_guard<std::recursive_mutex> alone(bookkeeping);
    if (fake_counts.live_bytes + size > fake_switches.memory_bytes) {
        fake_counts.refused_allocations++;
        return nullptr;
    }
    Stopwatch device_time;
    auto* block = static_cast<unsigned char*>(aligned_alloc(GUARD, (size / GUARD + 3) * GUARD)) + GUARD;
    memset(block - GUARD, CANARY, size + 2 * GUARD);
    memset(block, UNWRITTEN, size);
    sizes[block] = size;
    fake_counts.live_bytes += size;
    if (fake_counts.live_bytes > fake_counts.peak_bytes) fake_counts.peak_bytes = fake_counts.live_bytes;
    return block;
}

void release(void* pointer) {
    std::lock_guard<std::recursive_mutex> alone(bookkeeping);
    Stopwatch device_time;
    auto* block = static_cast<unsigned char*>(pointer);
    const size_t size = sizes.at(block);
    for (size_t k = 0; k < GUARD; k++) {
        fake_counts.stray_writes += (block - GUARD)[k] != CANARY || block[size + k] != CANARY;
    }
    sizes.erase(block);
    fake_counts.live_bytes -= size;
    free(block - GUARD);
}
}  // namespace memory

namespace blocks {
// Each thread of a block is a fibre, which runs until it reaches a shuffle or a barrier, or returns. One warp runs as
// far as it can before the next starts, so a missing barrier shows.
const int WARP = 32, MAX_THREADS = 256, RETURNED = 0, BARRIER = -1;
static jmp_buf scheduler, fibres[MAX_THREADS];
static long offered[WARP], delivered[WARP];
static int waiting_at[MAX_THREADS];
static Entry entry;
static void** parameters;

// swapcontext makes a system call each time, so it only starts the fibres.
static void __attribute__((noinline)) hand_over(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
}

static void serve(int thread) {
    for (;;) {
        waiting_at[thread] = RETURNED;
        hand_over(fibres[thread], scheduler);
        entry(parameters);
    }
}

static void start_fibres() {
    static char stacks[MAX_THREADS][(1 << 18) + 320];  // not a power of 2 apart, which would thrash the cache
    static ucontext_t context;
    for (volatile int thread = 0; thread < MAX_THREADS; thread = thread + 1) {
        getcontext(&context);
        context.uc_stack.ss_sp = stacks[thread];
        context.uc_stack.ss_size = sizeof stacks[thread];
        makecontext(&context, reinterpret_cast<void (*)()>(serve), 1, thread);
        if (!_setjmp(scheduler)) setcontext(&context);
    }
}

static int in_order(long turn, long count) { return fake_switches.reverse_threads ? count - 1 - turn : turn; }

// To its next barrier, or its end. False if its threads did not keep together, which on a device is undefined.
static bool run_warp(int first) {
    do {
        for (int turn = 0; turn < WARP; turn++) {
            fake_place.thread = first + in_order(turn, WARP);
            hand_over(scheduler, fibres[fake_place.thread]);
        }
        for (int rank = 0; rank < WARP; rank++) {
            if (waiting_at[first + rank] != waiting_at[first]) return false;
            delivered[rank] = offered[rank];
        }
    } while (waiting_at[first] != RETURNED && waiting_at[first] != BARRIER);
    return true;
}

static bool run_together(int threads) {
    do {
        for (int turn = 0; turn < threads / WARP; turn++) {
            if (!run_warp(WARP * in_order(turn, threads / WARP))) return false;
        }
        for (int first = 0; first < threads; first += WARP) {
            if (waiting_at[first] != waiting_at[0]) return false;
        }
    } while (waiting_at[0] != RETURNED);
    return true;
}

// A block's shared memory starts as NaN, and ends at a guard.
bool run_grid(const Code& code, int blocks, int threads, size_t shared_bytes, void** given) {
    static bool sound = false;
    if (code.has_meetings && (threads % WARP || threads > MAX_THREADS)) return false;
    if (code.has_meetings && !sound) start_fibres(), sound = true;
    entry = code.entry, parameters = given, fake_place.block_size = threads;
    auto* shared = reinterpret_cast<unsigned char*>(fake_shared);
    memset(shared + shared_bytes, memory::CANARY, memory::GUARD);
    for (int block = 0; block < blocks; block++) {
        fake_place.block = in_order(block, blocks);
        memset(shared, memory::UNWRITTEN, shared_bytes);
        if (code.has_meetings && !run_together(threads)) return sound = false;
        for (int turn = 0; turn < (code.has_meetings ? 0 : threads); turn++) {
            fake_place.thread = in_order(turn, threads);
            entry(parameters);
        }
    }
    for (size_t k = 0; k < memory::GUARD; k++) fake_counts.stray_writes += shared[shared_bytes + k] != memory::CANARY;
    return true;
}
}  // namespace blocks

long fake_meet(int meeting, long value, int source) {
    using namespace blocks;
    const int thread = fake_place.thread;
    offered[thread % WARP] = value, waiting_at[thread] = meeting;
    hand_over(fibres[thread], scheduler);
    return delivered[source % WARP];
}

void fake_barrier() { fake_meet(blocks::BARRIER, 0, 0); }
