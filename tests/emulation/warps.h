// Runs CUDA C on the CPU, one warp at a time, with a fibre for each thread.
// A fibre runs until it reaches a shuffle or returns. A shuffle completes once all 32 have reached it.
#include <math.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __forceinline__ inline

static struct { unsigned x; } threadIdx, blockIdx, blockDim;

namespace warps {
const int SIZE = 32;
static ucontext_t scheduler, fibres[SIZE];
static char stacks[SIZE][1 << 16];
static double offered[SIZE], delivered[SIZE];
static int waiting_at[SIZE];  // the source line of a shuffle, or 0 once the thread has returned
static void (*body)();

static void start() {
    body();
    waiting_at[threadIdx.x % SIZE] = 0;
}

static double shuffle_up(int line, double value, int distance) {
    const int lane = threadIdx.x % SIZE;
    offered[lane] = value;
    waiting_at[lane] = line;
    swapcontext(&fibres[lane], &scheduler);
    return lane >= distance ? delivered[lane - distance] : value;
}

// False if the warp diverged at a shuffle, which on a device is undefined.
static bool run_warp(int first_thread, bool reverse) {
    for (int lane = 0; lane < SIZE; lane++) {
        getcontext(&fibres[lane]);
        fibres[lane].uc_stack.ss_sp = stacks[lane];
        fibres[lane].uc_stack.ss_size = sizeof stacks[lane];
        fibres[lane].uc_link = &scheduler;
        makecontext(&fibres[lane], start, 0);
    }
    do {
        for (int turn = 0; turn < SIZE; turn++) {
            const int lane = reverse ? SIZE - 1 - turn : turn;
            threadIdx.x = first_thread + lane;
            swapcontext(&scheduler, &fibres[lane]);
        }
        for (int lane = 0; lane < SIZE; lane++) {
            if (waiting_at[lane] != waiting_at[0]) return false;
            delivered[lane] = offered[lane];
        }
    } while (waiting_at[0]);
    return true;
}

static bool launch(int blocks, int threads, bool reverse, void (*kernel)()) {
    body = kernel;
    blockDim.x = threads;
    const int count = blocks * threads / SIZE;
    for (int turn = 0; turn < count; turn++) {
        const int first = (reverse ? count - 1 - turn : turn) * SIZE;
        blockIdx.x = first / threads;
        if (!run_warp(first % threads, reverse)) return false;
    }
    return true;
}
}  // namespace warps

#define __shfl_up_sync(mask, value, distance) warps::shuffle_up((mask) == 0xffffffffu ? __LINE__ : -(int)threadIdx.x, value, distance)
