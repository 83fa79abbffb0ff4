// The likelihood with a subwarp of 4 to 32 threads for each lane, for when there are too few lanes to fill the device.
//
// In these equations h is linear in its own past, so a stretch of days maps h to slope * h + offset. Each member of a
// subwarp reduces its stretch to such a map, a scan joins the maps to give every member its first h, and a second pass
// over the stretch sums the likelihood. A block's lanes have the same window. It goes through that in rounds, and
// brings each round's days into shared memory, in the form that the equation needs.
//
// This is the one twin of the Python formulas, and the tests hold the two equal. scan.py defines the model:
//   SIZE, EXOG_COUNT             how many parameters, and how many columns of x
//   GAMMA, BETA, NU, EXOG, POWER the place of each parameter, or 0 if the model lacks it
//   TRANSFORM                    one of the names below. ROOT is for an equation of sigma itself
// It also defines BLOCK, and the thread kernel's layout of the arrays: JOB_*, SUMMARIES, REPORT_FIELDS, VARIANCE_RANGE.
// NVRTC has no headers, so there is no <math.h>, INFINITY or int64_t.

enum Transform { IDENTITY, ROOT, TUKEY, EXP, MODULUS, YJ };

#define WARP 32
#define EVERY_THREAD 0xffffffffu
#define RESCALE_DAYS 8
#define LOG_2 0.6931471805599453
#define PI 3.141592653589793

// The columns of news: the shock's size, which is its square unless h is sigma; that size on bad days; and each x.
#define FIRST_X (GAMMA ? 2 : 1)
#define COLUMNS (FIRST_X + EXOG_COUNT)
// About 20 kB in all. It is an odd number of days for each member of the largest subwarp.
#define ROUND_DAYS (((80 / COLUMNS - 1) | 1) * WARP)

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
    if (TRANSFORM == ROOT) return sqrt(variance);
    return exponential(log1p(variance), power);
}

__device__ __forceinline__ double to_variance(double h, double power) {
    if (TRANSFORM == TUKEY) return exp(log(h) / power);
    if (TRANSFORM == EXP) return exponential_inverse(h, power);
    if (TRANSFORM == IDENTITY) return h;
    if (TRANSFORM == ROOT) return h * h;
    return expm1(exponential_inverse(h, power));
}

// What some values of the columns, `stride` apart, add to `total`.
__device__ __forceinline__ double with_news(double total, const double* theta, const double* columns, int stride) {
    total += theta[1] * columns[0];
    if (GAMMA) total += theta[GAMMA] * columns[stride];
#pragma unroll
    for (int k = 0; k < EXOG_COUNT; k++) total += theta[EXOG + k] * columns[(FIRST_X + k) * stride];
    return total;
}

// h becomes slope * h + offset.
struct Map {
    double slope, offset;

    __device__ __forceinline__ double operator()(double h) const { return slope * h + offset; }
    __device__ __forceinline__ Map after(Map earlier) const { return {slope * earlier.slope, (*this)(earlier.offset)}; }
};

// Of some days. What omega and beta alone do comes from repeated squaring, so a day costs one operation a column.
__device__ __forceinline__ Map map_of(const double* theta, const double* news, int days) {
    double sums[COLUMNS] = {};
#pragma unroll 8
    for (int t = 0; t < days; t++) {
#pragma unroll
        for (int c = 0; c < COLUMNS; c++) sums[c] = theta[BETA] * sums[c] + news[c * ROUND_DAYS + t];
    }
    Map whole = {1, 0}, doubled = {theta[BETA], theta[0]};
    for (int left = days; left; left /= 2) {
        if (left % 2) whole = doubled.after(whole);
        doubled = doubled.after(doubled);
    }
    return {whole.slope, with_news(whole.offset, theta, sums, 1)};
}

// log of the t density at 0, plus log sqrt(nu - 2). For a large nu, two log-gammas would cancel.
__device__ __forceinline__ double log_student_peak(double nu) {
    if (nu < 200) return lgamma((nu + 1) / 2) - lgamma(nu / 2) - log(PI) / 2;
    return log(nu / (2 * PI)) / 2 - 1 / (4 * nu) + 1 / (24 * nu * nu * nu) - 1 / (20 * nu * nu * nu * nu * nu);
}

// A running product, kept in range by moving its exponent aside. NaN stays NaN.
struct Product {
    double mantissa = 1;
    int exponent = 0;

    __device__ __forceinline__ void rescale() {
        const int biased = __double2hiint(mantissa) >> 20 & 0x7ff;
        mantissa *= __hiloint2double((2046u - biased) << 20, 0);
        exponent += biased - 1023;
    }
};

// One member's part of the likelihood.
struct LogSums {
    Product variances, tails;
    double total = 0;
    // Of the variances' upper 32 bits, which integer units can compare while the others multiply.
    int lowest = 0x7ff00000, highest = 0;

    __device__ __forceinline__ void widen(double variance) {
        const int upper = __double2hiint(variance);
        lowest = upper < lowest ? upper : lowest;
        highest = upper > highest ? upper : highest;
    }

    // Scores one day, and returns the next day's h.
    __device__ __forceinline__ double step(double h, const double* theta, double steepness, const double* news) {
        const double variance = to_variance(h, theta[POWER]), square = TRANSFORM == ROOT ? news[0] * news[0] : news[0];
        widen(variance);
        variances.mantissa *= variance;
        if (NU) tails.mantissa *= variance + square * steepness;
        else total -= square * steepness / variance;
        return with_news(theta[0], theta, news, ROUND_DAYS) + theta[BETA] * h;
    }

    __device__ __forceinline__ void take(double h, const double* theta, double steepness, const double* news, int days) {
        for (int t = 0; t < days; t += RESCALE_DAYS) {
            if (t + RESCALE_DAYS <= days) {
#pragma unroll
                for (int k = 0; k < RESCALE_DAYS; k++) h = step(h, theta, steepness, news + t + k);
            } else {
#pragma unroll 1
                for (int k = t; k < days; k++) h = step(h, theta, steepness, news + k);
            }
            variances.rescale();
            if (NU) tails.rescale();
        }
    }

    __device__ __forceinline__ double log_likelihood(const double* theta, double mean_square) const {
        const double log_variances = log(variances.mantissa) + LOG_2 * variances.exponent;
        const double log_tails = log(tails.mantissa / variances.mantissa) + LOG_2 * (tails.exponent - variances.exponent);
        const bool valid = __hiloint2double(lowest, 0) >= mean_square / VARIANCE_RANGE &&
                           __hiloint2double(highest, 0) <= mean_square * VARIANCE_RANGE;
        return valid ? total - log_variances / 2 - (NU ? (theta[NU] + 1) / 2 * log_tails : 0.0) : log(0.0);
    }
};

extern "C" __global__ void scan_likelihood(
    long long first_block, long long lanes, long long subwarp_size,
    const double* data, const double* windows, const long long* jobs, const double* thetas, double* out)
{
    __shared__ double news[COLUMNS * ROUND_DAYS];
    const int subwarp = subwarp_size, member = threadIdx.x % subwarp, seats = BLOCK / subwarp;
    const long long block = first_block + blockIdx.x, blocks_a_job = (lanes + seats - 1) / seats;
    const long long number = block / blocks_a_job, seat = block % blocks_a_job * seats + threadIdx.x / subwarp;
    const long long lane = seat < lanes ? seat : lanes - 1;  // a subwarp with no lane still fetches days, and waits
    const long long* job = jobs + number * JOB_FIELDS;
    const long long start = job[JOB_START], stop = job[JOB_STOP];
    if (start == stop) return;  // the whole block leaves together

    const double* stats = windows + number * (SUMMARIES + EXOG_COUNT);
    const double mean_square = stats[0];
    double theta[SIZE], typical[COLUMNS];
#pragma unroll
    for (int p = 0; p < SIZE; p++) theta[p] = thetas[(job[JOB_SOURCE] * SIZE + p) * lanes + lane];
    typical[0] = TRANSFORM == ROOT ? sqrt(mean_square) : mean_square;
    if (GAMMA) typical[FIRST_X - 1] = typical[0] / 2;
#pragma unroll
    for (int k = 0; k < EXOG_COUNT; k++) typical[FIRST_X + k] = stats[SUMMARIES + k];

    const double steepness = NU ? 1 / (theta[NU] - 2) : 0.5;
    double h = with_news(theta[0], theta, typical, 1) + theta[BETA] * to_h(mean_square, theta[POWER]);
    LogSums sums;
    for (long long first_day = start; first_day < stop; first_day += ROUND_DAYS) {
        const int days = stop - first_day < ROUND_DAYS ? stop - first_day : ROUND_DAYS;
#pragma unroll 4
        for (int t = threadIdx.x; t < days; t += BLOCK) {
            const double* day = data + (first_day + t) * (1 + EXOG_COUNT);
            const double size = TRANSFORM == ROOT ? fabs(day[0]) : day[0] * day[0];
            news[t] = size;
            if (GAMMA) news[(FIRST_X - 1) * ROUND_DAYS + t] = day[0] < 0 ? size : 0.0;
#pragma unroll
            for (int k = 0; k < EXOG_COUNT; k++) news[(FIRST_X + k) * ROUND_DAYS + t] = day[1 + k];
        }
        __syncthreads();

        // An odd length puts the members' days in different banks of shared memory. The last may have fewer, or none.
        const int length = (days + subwarp - 1) / subwarp | 1, begin = member * length < days ? member * length : days;
        const int member_days = days - begin < length ? days - begin : length;
        Map map = map_of(theta, news + begin, member_days);
        for (int distance = 1; distance < subwarp; distance *= 2) {
            const double slope = __shfl_up_sync(EVERY_THREAD, map.slope, distance, subwarp);
            const double offset = __shfl_up_sync(EVERY_THREAD, map.offset, distance, subwarp);
            if (member >= distance) map = map.after({slope, offset});
        }
        const double at_end = map(h), handed_on = __shfl_up_sync(EVERY_THREAD, at_end, 1, subwarp);
        sums.take(member == 0 ? h : handed_on, theta, steepness, news + begin, member_days);
        h = __shfl_sync(EVERY_THREAD, at_end, subwarp - 1, subwarp);
        __syncthreads();
    }

    const double next_variance = to_variance(h, theta[POWER]), minus_infinity = log(0.0);
    sums.widen(next_variance);
    double total = sums.log_likelihood(theta, mean_square);
    for (int distance = 1; distance < subwarp; distance *= 2) total += __shfl_xor_sync(EVERY_THREAD, total, distance);
    if (member == 0 && seat < lanes) {
        total += (stop - start) * (NU ? log_student_peak(theta[NU]) + log(steepness) / 2 : -log(2 * PI) / 2);
        double* report = out + job[JOB_ROW] * REPORT_FIELDS * lanes + lane;
        report[0] = fabs(total) < -minus_infinity ? total : minus_infinity;
        report[lanes] = next_variance;
        report[2 * lanes] = 0;
    }
}
