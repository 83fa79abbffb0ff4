// The likelihood with a warp for each lane, for when there are too few lanes to fill the device.
//
// In these equations h is linear in its own past, so a stretch of days maps h to slope * h + offset. Each thread
// reduces its stretch to such a map, a warp scan joins the maps to give every thread its first h, and a second pass
// over the stretch sums the likelihood.
//
// This is the one twin of the Python formulas, and the tests hold the two equal. scan.py defines the model:
//   SIZE, EXOG_COUNT             how many parameters, and how many columns of x
//   GAMMA, BETA, NU, EXOG, POWER the place of each parameter, or 0 if the model lacks it
//   TRANSFORM                    one of the names below
// and the layout of the arrays, which is the thread kernel's: JOB_*, SUMMARIES, REPORT_FIELDS, VARIANCE_RANGE.
// NVRTC has no headers, so there is no <math.h>, INFINITY or int64_t.

enum Transform { IDENTITY, TUKEY, EXP, MODULUS, YJ };

#define WARP 32
#define EVERY_THREAD 0xffffffffu
#define RESCALE_DAYS 8
#define LOG_2 0.6931471805599453
#define PI 3.141592653589793

__device__ __forceinline__ double off_zero(double power) { return fabs(power) > 1e-100 ? power : 1e-100; }

__device__ __forceinline__ double exponential(double value, double power) {
    return expm1(off_zero(power) * value) / off_zero(power);
}

__device__ __forceinline__ double exponential_inverse(double value, double power) {
    return log1p(off_zero(power) * value) / off_zero(power);
}

// A variance is positive, where yj is the same as modulus.
__device__ __forceinline__ double to_h(double variance, double power) {
    if (TRANSFORM == TUKEY) return exp(power * log(variance));
    if (TRANSFORM == EXP) return exponential(variance, power);
    if (TRANSFORM == IDENTITY) return variance;
    return exponential(log1p(variance), power);
}

__device__ __forceinline__ double to_variance(double h, double power) {
    if (TRANSFORM == TUKEY) return exp(log(h) / power);
    if (TRANSFORM == EXP) return exponential_inverse(h, power);
    if (TRANSFORM == IDENTITY) return h;
    return expm1(exponential_inverse(h, power));
}

// Everything in the next h but the part that comes from this one.
__device__ __forceinline__ double news(const double* theta, double square, double downside, const double* x) {
    double total = theta[0] + theta[1] * square;
    if (GAMMA) total += theta[GAMMA] * downside;
#pragma unroll
    for (int k = 0; k < EXOG_COUNT; k++) total += theta[EXOG + k] * x[k];
    return total;
}

__device__ __forceinline__ double news_of_day(const double* theta, const double* day) {
    const double square = day[0] * day[0];
    return news(theta, square, day[0] < 0 ? square : 0.0, day + 1);
}

// log of the t density at 0, plus log sqrt(nu - 2). For a large nu, two log-gammas would cancel.
__device__ __forceinline__ double log_student_peak(double nu) {
    if (nu < 200) return lgamma((nu + 1) / 2) - lgamma(nu / 2) - log(PI) / 2;
    return log(nu / (2 * PI)) / 2 - 1 / (4 * nu) + 1 / (24 * nu * nu * nu) - 1 / (20 * nu * nu * nu * nu * nu);
}

// A running product, kept in range by moving its exponent aside.
struct Product {
    double mantissa = 1;
    int exponent = 0;

    __device__ __forceinline__ void rescale() {
        int moved;
        mantissa = frexp(mantissa, &moved);
        exponent += moved;
    }
};

extern "C" __global__ void scan_likelihood(
    long long first, long long last, long long lanes,
    const double* tape, const double* windows, const long long* jobs, const double* thetas, double* out)
{
    const int thread = threadIdx.x % WARP;
    const long long item = first + ((long long)blockIdx.x * blockDim.x + threadIdx.x) / WARP;
    if (item >= last) return;  // a whole warp leaves together, so no shuffle waits for it

    const long long number = item / lanes, lane = item % lanes;
    const long long* job = jobs + number * JOB_FIELDS;
    const double* facts = windows + number * (SUMMARIES + EXOG_COUNT);
    const double mean_square = facts[0];
    double theta[SIZE];
#pragma unroll
    for (int p = 0; p < SIZE; p++) theta[p] = thetas[(job[JOB_SOURCE] * SIZE + p) * lanes + lane];

    const long long days = job[JOB_STOP] - job[JOB_START];
    const long long begin = job[JOB_START] + days * thread / WARP, end = job[JOB_START] + days * (thread + 1) / WARP;

    double slope = 1, offset = 0;
    for (long long t = begin; t < end; t++) {
        offset = news_of_day(theta, tape + t * (1 + EXOG_COUNT)) + theta[BETA] * offset;
        slope *= theta[BETA];
    }
    for (int distance = 1; distance < WARP; distance *= 2) {
        const double earlier_slope = __shfl_up_sync(EVERY_THREAD, slope, distance);
        const double earlier_offset = __shfl_up_sync(EVERY_THREAD, offset, distance);
        if (thread >= distance) {
            offset += slope * earlier_offset;
            slope *= earlier_slope;
        }
    }
    const double first_h =
        news(theta, mean_square, mean_square / 2, facts + SUMMARIES) + theta[BETA] * to_h(mean_square, theta[POWER]);
    const double handed_on = __shfl_up_sync(EVERY_THREAD, slope * first_h + offset, 1);
    double h = thread == 0 ? first_h : handed_on;

    const double lowest = mean_square / VARIANCE_RANGE, highest = mean_square * VARIANCE_RANGE;
    const double steepness = NU ? 1 / (theta[NU] - 2) : 0.5;
    Product variances, tails;
    double total = 0, variance = to_variance(h, theta[POWER]);
    bool valid = variance >= lowest && variance <= highest;
    for (long long t = begin; t < end; t++) {
        const double* day = tape + t * (1 + EXOG_COUNT);
        const double gap = day[0] * day[0] * steepness;
        variances.mantissa *= variance;
        if (NU) tails.mantissa *= variance + gap;
        else total -= gap / variance;
        if ((t - begin) % RESCALE_DAYS == RESCALE_DAYS - 1) {
            variances.rescale();
            tails.rescale();
        }
        h = news_of_day(theta, day) + theta[BETA] * h;
        variance = to_variance(h, theta[POWER]);
        valid = valid && variance >= lowest && variance <= highest;
    }
    total -= (log(variances.mantissa) + LOG_2 * variances.exponent) / 2;
    if (NU) {
        total -= (theta[NU] + 1) / 2 * (log(tails.mantissa / variances.mantissa) + LOG_2 * (tails.exponent - variances.exponent));
    }
    const double minus_infinity = log(0.0);
    if (!valid) total = minus_infinity;

    // The sum gathers in the last thread, which also holds the next day's variance.
    for (int distance = 1; distance < WARP; distance *= 2) {
        const double earlier_total = __shfl_up_sync(EVERY_THREAD, total, distance);
        if (thread >= distance) total += earlier_total;
    }
    if (thread == WARP - 1) {
        total += days * (NU ? log_student_peak(theta[NU]) + log(steepness) / 2 : -log(2 * PI) / 2);
        double* report = out + job[JOB_ROW] * REPORT_FIELDS * lanes + lane;
        report[0] = fabs(total) < -minus_infinity ? total : minus_infinity;
        report[lanes] = variance;
        report[2 * lanes] = 0;
    }
}
