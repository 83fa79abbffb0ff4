// A libcuda with the calls that CuPy, numba-cuda and cuda.core make, and the CUDA runtime's too.
// The call cuX or cudaX is the function fake_cuX or fake_cudaX here. Any other fails, and raises in Python.
#include <cuda.h>
#include <cuda_runtime_api.h>
#include <dlfcn.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <string>
#include <vector>

#include "device.h"

#define CALL extern "C" int
#define SUCCEEDS(name) CALL fake_##name() { return 0; }

namespace {
const int MAJOR = 7, MINOR = 5, VERSION = 12090;
const long FIRST_CONTEXT = 0x1000;
thread_local std::vector<long> contexts;
std::mutex device_lock;
pid_t starter = 0;

struct Kernel {
    std::string name;
    Code code = {};
};

// A launch, with copies of its parameters, as a graph keeps it.
struct Node {
    Kernel* kernel;
    unsigned blocks, threads, shared_bytes;
    std::vector<std::array<long, 2>> values;
};
typedef std::vector<Node> Graph;

struct Stream {
    Graph* recording = nullptr;
};

// The default streams are small numbers.
Graph* recording(Stream* stream) { return long(stream) > 2 ? stream->recording : nullptr; }

long current() { return contexts.empty() ? 0 : contexts.back(); }

// Like the real one, the driver does not work in a child that was forked after it started.
int status() {
    if (!fake_switches.devices) return CUDA_ERROR_NO_DEVICE;
    if (!starter) starter = getpid();
    return starter == getpid() ? CUDA_SUCCESS : CUDA_ERROR_NOT_INITIALIZED;
}

int attribute(int which) {
    switch (which) {
        case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: return MAJOR;
        case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: return MINOR;
        case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT: return fake_switches.multiprocessors;
        case CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK: return 1024;
        case CU_DEVICE_ATTRIBUTE_CLOCK_RATE: return 1980000;
        case CU_DEVICE_ATTRIBUTE_KERNEL_EXEC_TIMEOUT: return fake_switches.watchdog;
        case CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO: return fake_switches.single_to_double;
        case CU_DEVICE_ATTRIBUTE_WARP_SIZE: return 32;
        case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X: return 0x7fffffff;
        default: return 0;
    }
}

int load(void** module, const char* image) {
    *module = malloc(1);
    return memcmp(image, "\177ELF", 4) ? CUDA_ERROR_INVALID_IMAGE : CUDA_SUCCESS;
}

int run(Node& node, Stream* stream) {
    if (fake_switches.idle) return CUDA_SUCCESS;
    std::vector<void*> parameters;
    for (auto& value : node.values) parameters.push_back(&value);
    const double began = Stopwatch::now();
    const bool sound = blocks::run_grid(node.kernel->code, node.blocks, node.threads, node.shared_bytes, parameters.data());
    fake_switches.note(node.kernel->name.c_str(), long(node.blocks) * node.threads, long(stream), Stopwatch::now() - began);
    return sound ? CUDA_SUCCESS : CUDA_ERROR_LAUNCH_FAILED;
}

int launch(Kernel* kernel, unsigned blocks, unsigned threads, unsigned shared_bytes, Stream* stream, void** parameters) {
    if (!current()) return CUDA_ERROR_INVALID_CONTEXT;
    std::lock_guard<std::mutex> one_at_a_time(device_lock);
    Stopwatch device_time;
    if (!kernel->code.entry) fake_switches.translate(kernel->name.c_str(), &kernel->code);
    if (!kernel->code.entry) return CUDA_ERROR_NOT_SUPPORTED;
    shared_bytes += kernel->code.shared_bytes;
    if (!blocks || !threads || threads > 1024 || shared_bytes > blocks::MAX_SHARED_BYTES) return CUDA_ERROR_INVALID_VALUE;
    Node node = {kernel, blocks, threads, shared_bytes, {}};
    node.values.resize(kernel->code.parameters);
    for (size_t k = 0; k < node.values.size(); k++) memcpy(&node.values[k], parameters[k], kernel->code.parameter_bytes);
    if (recording(stream)) return recording(stream)->push_back(node), CUDA_SUCCESS;
    return fake_counts.launches++, run(node, stream);
}
}  // namespace

// Devices and contexts

CALL fake_cuInit(int) { return status(); }
CALL fake_cuDriverGetVersion(int* out) { return *out = VERSION, 0; }
CALL fake_cuDeviceGetCount(int* out) { return *out = fake_switches.devices, status(); }
CALL fake_cuDeviceGet(int* out, int number) { return *out = number, 0; }
CALL fake_cuDeviceGetName(char* out, int, int) { return strcpy(out, "Fake"), 0; }
CALL fake_cuDeviceGetUuid(char* out, int device) { return memset(out, device + 1, 16), 0; }
CALL fake_cuDeviceGetAttribute(int* out, int which, int) { return *out = attribute(which), 0; }
CALL fake_cuDevicePrimaryCtxRetain(long* out, int device) { return *out = FIRST_CONTEXT + device, 0; }
CALL fake_cuCtxGetCurrent(long* out) { return *out = current(), 0; }
CALL fake_cuCtxGetDevice(int* out) { return *out = current() - FIRST_CONTEXT, current() ? 0 : CUDA_ERROR_INVALID_CONTEXT; }
CALL fake_cuStreamGetCtx(void*, long* out) { return *out = current(), current() ? 0 : CUDA_ERROR_INVALID_CONTEXT; }
SUCCEEDS(cuDevicePrimaryCtxRelease)

CALL fake_cuCtxPushCurrent(long context) {
    contexts.push_back(context);
    if (long(contexts.size()) > fake_counts.deepest_context) fake_counts.deepest_context = contexts.size();
    return 0;
}

CALL fake_cuCtxPopCurrent(long* out) {
    if (contexts.empty()) return CUDA_ERROR_INVALID_CONTEXT;
    if (out) *out = current();
    return contexts.pop_back(), 0;
}

CALL fake_cuCtxSetCurrent(long context) {
    fake_cuCtxPopCurrent(nullptr);
    return context ? fake_cuCtxPushCurrent(context) : 0;
}

CALL fake_cudaDriverGetVersion(int* out) { return *out = VERSION, 0; }
CALL fake_cudaRuntimeGetVersion(int* out) { return *out = VERSION, 0; }
CALL fake_cudaGetDeviceCount(int* out) { return fake_cuDeviceGetCount(out); }
CALL fake_cudaGetDevice(int* out) { return *out = current() ? current() - FIRST_CONTEXT : 0, 0; }
CALL fake_cudaSetDevice(int device) { return fake_cuCtxSetCurrent(FIRST_CONTEXT + device); }
CALL fake_cudaDeviceGetAttribute(int* out, int which, int) { return *out = attribute(which), 0; }

CALL fake_cudaGetDeviceProperties(cudaDeviceProp* out, int) {
    *out = {};
    strcpy(out->name, "Fake");
    out->major = MAJOR, out->minor = MINOR, out->multiProcessorCount = fake_switches.multiprocessors;
    return 0;
}

// Kernels

CALL fake_cuLibraryLoadData(void** out, const char* image) { return load(out, image); }
CALL fake_cuModuleLoadData(void** out, const char* image) { return load(out, image); }
CALL fake_cuModuleLoadDataEx(void** out, const char* image) { return load(out, image); }
CALL fake_cuLibraryGetKernel(Kernel** out, void*, const char* name) { return *out = new Kernel{name}, 0; }
CALL fake_cuModuleGetFunction(Kernel** out, void*, const char* name) {
    return *out = new Kernel{name}, fake_switches.translate(name, &(*out)->code), 0;
}
CALL fake_cuKernelGetAttribute(int* out, int, void*, int) { return *out = 64, 0; }
CALL fake_cuFuncGetAttribute(int* out, int, void*) { return *out = 1024, 0; }
SUCCEEDS(cuLibraryUnload)
SUCCEEDS(cuModuleUnload)

CALL fake_cuLaunchKernelEx(const CUlaunchConfig* shape, Kernel* kernel, void** parameters, void**) {
    return launch(kernel, shape->gridDimX, shape->blockDimX, shape->sharedMemBytes, (Stream*)shape->hStream, parameters);
}

CALL fake_cuLaunchKernel(
    Kernel* kernel, unsigned blocks, unsigned, unsigned, unsigned threads, unsigned, unsigned, unsigned shared_bytes,
    Stream* stream, void** parameters, void**)
{
    return launch(kernel, blocks, threads, shared_bytes, stream, parameters);
}

// Streams, graphs and events. As on a device, a stream that is recording runs nothing, and cannot be waited for.

CALL fake_cudaStreamCreateWithFlags(Stream** out, unsigned) { return *out = new Stream, 0; }
CALL fake_cudaStreamCreateWithPriority(Stream** out, unsigned, int) { return *out = new Stream, 0; }
CALL fake_cudaStreamDestroy(Stream* stream) { return delete stream, 0; }
CALL fake_cudaStreamIsCapturing(Stream* stream, int* out) { return *out = bool(recording(stream)), 0; }
CALL fake_cudaStreamSynchronize(Stream* stream) { return recording(stream) ? cudaErrorStreamCaptureUnsupported : 0; }

CALL fake_cudaStreamBeginCapture(Stream* stream, int) {
    if (long(stream) <= 2 || stream->recording) return cudaErrorStreamCaptureUnsupported;
    return stream->recording = new Graph, 0;
}

CALL fake_cudaStreamEndCapture(Stream* stream, Graph** out) {
    if (!recording(stream)) return cudaErrorIllegalState;
    return *out = stream->recording, stream->recording = nullptr, 0;
}

CALL fake_cudaGraphInstantiate(Graph** out, Graph* graph) { return *out = new Graph(*graph), 0; }
CALL fake_cudaGraphInstantiateWithFlags(Graph** out, Graph* graph) { return fake_cudaGraphInstantiate(out, graph); }
CALL fake_cudaGraphDestroy(Graph* graph) { return delete graph, 0; }
CALL fake_cudaGraphExecDestroy(Graph* graph) { return delete graph, 0; }

CALL fake_cudaGraphLaunch(Graph* graph, Stream* stream) {
    if (recording(stream)) return cudaErrorStreamCaptureUnsupported;
    std::lock_guard<std::mutex> one_at_a_time(device_lock);
    Stopwatch device_time;
    fake_counts.replays++;
    for (Node& node : *graph) {
        if (run(node, stream)) return cudaErrorLaunchFailure;
    }
    return 0;
}

CALL fake_cudaEventCreateWithFlags(double** out, unsigned) { return *out = new double, 0; }
CALL fake_cudaEventDestroy(double* event) { return delete event, 0; }
CALL fake_cudaEventRecord(double* event, Stream*) { return *event = fake_counts.device_seconds, 0; }
CALL fake_cudaEventElapsedTime(float* out, double* first, double* last) { return *out = 1e3 * (*last - *first), 0; }
SUCCEEDS(cudaEventSynchronize)

// Memory. A launch has finished when it returns, so there is never anything to wait for.

CALL fake_cudaMemGetInfo(size_t* unused, size_t* total) {
    return *total = fake_switches.memory_bytes, *unused = *total - fake_counts.live_bytes, 0;
}

CALL fake_cuMemGetInfo(size_t* unused, size_t* total) { return fake_cudaMemGetInfo(unused, total); }

CALL fake_cudaMalloc(void** out, size_t size) {
    return (*out = memory::allocate(size)) ? cudaSuccess : cudaErrorMemoryAllocation;
}

CALL fake_cudaFree(void* pointer) {
    if (!current()) fake_cudaSetDevice(0);
    if (pointer) memory::release(pointer);
    return 0;
}

CALL fake_cudaMemcpyAsync(void* to, const void* from, size_t size, cudaMemcpyKind kind, Stream* stream) {
    if (recording(stream)) return cudaErrorStreamCaptureUnsupported;
    Stopwatch device_time;
    fake_switches.note("copy", 0, long(stream), 0);
    std::lock_guard<std::recursive_mutex> alone(bookkeeping);
    if (kind == cudaMemcpyHostToDevice) fake_counts.uploads++, fake_counts.bytes_up += size;
    if (kind == cudaMemcpyDeviceToHost) fake_counts.downloads++, fake_counts.bytes_down += size;
    return memmove(to, from, size), 0;
}

CALL fake_cudaMemcpy(void* to, const void* from, size_t size, cudaMemcpyKind kind) {
    return fake_cudaMemcpyAsync(to, from, size, kind, nullptr);
}

SUCCEEDS(cudaDeviceSynchronize)
SUCCEEDS(cudaGetLastError)

// Errors

static const char* error_name(int error) {
    switch (error) {
        case CUDA_ERROR_OUT_OF_MEMORY: return "cudaErrorMemoryAllocation";
        case CUDA_ERROR_LAUNCH_FAILED: return "the threads of a warp or a block diverged";
        case CUDA_ERROR_NOT_SUPPORTED: return "the fake driver lacks this call, or cannot run this kernel";
        default: return "the fake driver refused";
    }
}

CALL fake_cuGetErrorName(int error, const char** out) { return *out = error_name(error), 0; }
CALL fake_cuGetErrorString(int error, const char** out) { return *out = error_name(error), 0; }
extern "C" const char* fake_cudaGetErrorName(int error) { return error_name(error); }
extern "C" const char* fake_cudaGetErrorString(int error) { return error_name(error); }

// The names that callers look for in the library itself

CALL fake_cuGetProcAddress(const char* name, void** out, int, cuuint64_t, CUdriverProcAddressQueryResult* found) {
    static void* self = dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD);
    *out = dlsym(self, ("fake_" + std::string(name)).c_str());
    if (!*out) *out = reinterpret_cast<void*>(+[] { return CUDA_ERROR_NOT_SUPPORTED; });
    if (found) *found = CU_GET_PROC_ADDRESS_SUCCESS;
    return 0;
}

CUresult cuGetProcAddress(const char* name, void** out, int version, cuuint64_t flags, CUdriverProcAddressQueryResult* found) {
    return CUresult(fake_cuGetProcAddress(name, out, version, flags, found));
}

CUresult cuDeviceGetAttribute(int* out, CUdevice_attribute which, CUdevice) { return *out = attribute(which), CUresult(status()); }
CUresult cuGetExportTable(const void** out, const CUuuid*) { return *out = nullptr, CUDA_ERROR_NOT_SUPPORTED; }

#define EXPORT(name) asm(".globl " #name "\n.set " #name ", fake_" #name);
EXPORT(cuDeviceGetCount) EXPORT(cuDeviceGetUuid)
EXPORT(cuInit) EXPORT(cuDeviceGet) EXPORT(cuDriverGetVersion) EXPORT(cuGetErrorName) EXPORT(cuGetErrorString)
EXPORT(cuCtxGetCurrent) EXPORT(cuCtxSetCurrent) EXPORT(cuCtxGetDevice) EXPORT(cuStreamGetCtx)
EXPORT(cuModuleLoadData) EXPORT(cuModuleGetFunction) EXPORT(cuModuleUnload) EXPORT(cuFuncGetAttribute) EXPORT(cuLaunchKernel)
