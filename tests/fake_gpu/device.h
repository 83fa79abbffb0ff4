// What the driver, the emulated kernels and Python share. library.py mirrors the structs.
#pragma once
#include <cstddef>
#include <mutex>

typedef void (*Entry)(void** parameters);

struct Code {
    Entry entry;
    long has_meetings;
    long parameters, parameter_bytes;  // how many, and the size of the largest, which is at most 16
    long shared_bytes;                 // those that it declares itself
};

struct Switches {
    long devices, multiprocessors, reverse_threads, watchdog, single_to_double;
    long idle;  // it takes launches and runs none, for timing the host
    size_t memory_bytes;
    void (*translate)(const char* name, Code* out);  // Python makes a kernel's code
    void (*note)(const char* name, long threads, long stream, double seconds);  // and hears of all that runs
};

struct Counts {
    long launches, replays, uploads, downloads, bytes_up, bytes_down;
    long refused_allocations, stray_writes, deepest_context;
    size_t live_bytes, peak_bytes;
    double device_seconds;
};

struct Place {
    int thread, block, block_size;
};

extern "C" {
extern Switches fake_switches;
extern Counts fake_counts;
extern Place fake_place;
extern double fake_shared[];

// Waits for the rest of the warp, and returns the value that its thread `source` brought. `meeting` is above 0.
long fake_meet(int meeting, long value, int source);
// Waits for the rest of the block.
void fake_barrier();
}

// Guards the counts and the table of memory, which several threads may reach at once.
extern std::recursive_mutex bookkeeping;

// While one lives, this thread's time counts as the device's.
struct Stopwatch {
    const double began = now();
    ~Stopwatch();
    static double now();
};

namespace memory {
void* allocate(size_t size);
void release(void* pointer);
}  // namespace memory

namespace blocks {
const size_t MAX_SHARED_BYTES = 48 << 10;
bool run_grid(const Code& code, int blocks, int threads, size_t shared_bytes, void** parameters);
}
