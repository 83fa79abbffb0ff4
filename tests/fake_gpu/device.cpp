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

Stopwatch::Stopwatch() { fake_counts.device_seconds -= now(); }
Stopwatch::~Stopwatch() { fake_counts.device_seconds += now(); }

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

namespace warps {
// Each thread of a warp is a fibre, which runs until it reaches a meeting (a shuffle or a barrier) or returns.
const int SIZE = 32, RETURNED = 0;
static jmp_buf scheduler, fibres[SIZE];
static long offered[SIZE], delivered[SIZE];
static int waiting_at[SIZE];
static Entry entry;
static void** parameters;

// swapcontext makes a system call each time, so it only starts the fibres.
static void __attribute__((noinline)) hand_over(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
}

static void serve(int rank) {
    for (;;) {
        waiting_at[rank] = RETURNED;
        hand_over(fibres[rank], scheduler);
        entry(parameters);
    }
}

static void start_fibres() {
    static char stacks[SIZE][1 << 18];
    static ucontext_t context;
    for (volatile int rank = 0; rank < SIZE; rank = rank + 1) {
        getcontext(&context);
        context.uc_stack.ss_sp = stacks[rank];
        context.uc_stack.ss_size = sizeof stacks[rank];
        makecontext(&context, reinterpret_cast<void (*)()>(serve), 1, rank);
        if (!_setjmp(scheduler)) setcontext(&context);
    }
}

static int in_order(long turn, long count) { return fake_switches.reverse_threads ? count - 1 - turn : turn; }

// False if the threads did not all reach the same meeting, which on a device is undefined.
static bool run_warp(int first_thread) {
    do {
        for (int turn = 0; turn < SIZE; turn++) {
            const int rank = in_order(turn, SIZE);
            fake_place.thread = first_thread + rank;
            hand_over(scheduler, fibres[rank]);
        }
        for (int rank = 0; rank < SIZE; rank++) {
            if (waiting_at[rank] != waiting_at[0]) return false;
            delivered[rank] = offered[rank];
        }
    } while (waiting_at[0] != RETURNED);
    return true;
}

bool run_grid(const Code& code, int blocks, int threads, void** given) {
    static bool sound = false;
    if (code.has_meetings && !sound) start_fibres(), sound = true;
    entry = code.entry, parameters = given, fake_place.block_size = threads;
    const int step = code.has_meetings ? SIZE : 1;
    const long count = long(blocks) * threads / step;
    for (long turn = 0; turn < count; turn++) {
        const long first = long(in_order(turn, count)) * step;
        fake_place.block = first / threads, fake_place.thread = first % threads;
        if (!code.has_meetings) entry(parameters);
        else if (!run_warp(first % threads)) return sound = false;
    }
    return true;
}
}  // namespace warps

long fake_meet(int meeting, long value, int source) {
    using namespace warps;
    const int rank = fake_place.thread % SIZE;
    offered[rank] = value, waiting_at[rank] = meeting;
    hand_over(fibres[rank], scheduler);
    return delivered[source % SIZE];
}
