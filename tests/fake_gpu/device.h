// What the driver, the emulated kernels and Python share. library.py mirrors the structs.
#pragma once
#include <cstddef>

typedef void (*Entry)(void** parameters);

struct Code {
    Entry entry;
    long has_meetings;
};

struct Switches {
    long devices, multiprocessors, reverse_threads;
    size_t memory_bytes;
    void (*translate)(const char* name, Code* out);  // Python makes a kernel's code at its first launch
};

struct Counts {
    long launches, uploads, downloads, bytes_up, bytes_down;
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

// Waits for the rest of the warp, and returns the value that its thread `source` brought. `meeting` is not 0.
long fake_meet(int meeting, long value, int source);
}

// While one lives, this thread's time counts as the device's.
struct Stopwatch {
    Stopwatch();
    ~Stopwatch();
    static double now();
};

namespace memory {
void* allocate(size_t size);
void release(void* pointer);
}  // namespace memory

namespace warps {
bool run_grid(const Code& code, int blocks, int threads, void** parameters);
}
