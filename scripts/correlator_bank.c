// The peer of `make compare`: a matched filter for every signature at every carrier, by overlap-save
// on FFTW. A segment is transformed once, and a carrier is an offset into its spectrum, so a filter
// costs one product, one inverse transform and a search for its peak.
//
// Usage: correlator_bank RECORDING SIGNATURES PERIOD_SAMPLES MAX_CFO_CYCLES_PER_SAMPLE
//
// Both files are cf32; the second has one period of each signature. It prints one JSON object, with
// the strongest cell of each segment. Reading the files and planning are not in its processor time.

#include <complex.h>
#include <err.h>
#include <fftw3.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

typedef float complex Sample;

typedef struct {
    Sample *samples;
    long length;
} Signal;

typedef struct {
    int signatures;
    int size;       // of a transform
    int lags;       // of each segment, at which a whole period lies within it
    int step_bins;  // between carriers
    int reach_bins; // of the furthest carrier
    Sample *segment, *spectrum, *product, *correlation;
    Sample *wrapped; // the spectrum, continued by `reach_bins` at either end
    Sample *filters; // the conjugate spectrum of each signature
    fftwf_plan to_spectrum, to_correlation;
} Bank;

typedef struct {
    float power;
    int signature, carrier_bins, lag;
} Peak;

static void *allocate(long count, size_t bytes) {
    void *memory = fftwf_malloc(count * bytes);
    if (!memory) errx(1, "out of memory; compare over fewer seconds");
    return memset(memory, 0, count * bytes);
}

static Signal load(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file || fseek(file, 0, SEEK_END) != 0) err(1, "%s", path);
    Signal signal = {.length = ftell(file) / sizeof(Sample)};
    signal.samples = allocate(signal.length + 1, sizeof(Sample));
    rewind(file);
    if ((long)fread(signal.samples, sizeof(Sample), signal.length, file) != signal.length)
        errx(1, "%s: cannot read it all", path);
    fclose(file);
    return signal;
}

static Bank plan(Signal signatures, int period, double max_cfo) {
    // At four periods, three quarters of each transform are of use, and it still fits the cache.
    int size = 1 << (int)ceil(log2(4.0 * period));
    // Carriers lie half a filter's bandwidth apart, so that one between two loses under 1 dB.
    int step_bins = lround(size / (2.0 * period));
    int reach_bins = step_bins * lround(max_cfo * size / step_bins);
    Bank bank = {
        .signatures = signatures.length / period,
        .size = size,
        .lags = size - period + 1,
        .step_bins = step_bins,
        .reach_bins = reach_bins,
        .segment = allocate(size, sizeof(Sample)),
        .spectrum = allocate(size, sizeof(Sample)),
        .product = allocate(size, sizeof(Sample)),
        .correlation = allocate(size, sizeof(Sample)),
        .wrapped = allocate(size + 2 * reach_bins, sizeof(Sample)),
        .filters = allocate(signatures.length / period * size, sizeof(Sample)),
    };
    unsigned effort = FFTW_PATIENT | FFTW_DESTROY_INPUT;
    bank.to_spectrum = fftwf_plan_dft_1d(size, bank.segment, bank.spectrum, FFTW_FORWARD, effort);
    bank.to_correlation = fftwf_plan_dft_1d(size, bank.product, bank.correlation, FFTW_BACKWARD, effort);
    for (int signature = 0; signature < bank.signatures; signature++) {
        for (int n = 0; n < size; n++)
            bank.segment[n] = n < period ? signatures.samples[signature * period + n] : 0;
        fftwf_execute(bank.to_spectrum);
        for (int bin = 0; bin < size; bin++)
            bank.filters[signature * size + bin] = conjf(bank.spectrum[bin]);
    }
    return bank;
}

static void multiply(Sample *restrict product, const Sample *a, const Sample *b, int count) {
    for (int n = 0; n < count; n++) product[n] = a[n] * b[n];
}

static float power_of(Sample z) { return crealf(z) * crealf(z) + cimagf(z) * cimagf(z); }

static float greatest_power(const Sample *samples, int count) {
    float greatest = 0;
    for (int n = 0; n < count; n++) greatest = fmaxf(greatest, power_of(samples[n]));
    return greatest;
}

// This loop is not vectorized, so it runs only for the few filters that take the lead.
static int place_of_power(const Sample *samples, int count, float power) {
    int n = 0;
    while (n < count - 1 && power_of(samples[n]) < 0.9999f * power) n++;
    return n;
}

static Peak search(const Bank *bank, const Sample *samples) {
    int size = bank->size, reach = bank->reach_bins;
    memcpy(bank->segment, samples, size * sizeof(Sample));
    fftwf_execute(bank->to_spectrum);
    Sample *centred = bank->wrapped + reach;
    memcpy(centred - reach, bank->spectrum + size - reach, reach * sizeof(Sample));
    memcpy(centred, bank->spectrum, size * sizeof(Sample));
    memcpy(centred + size, bank->spectrum, reach * sizeof(Sample));

    Peak peak = {0};
    for (int signature = 0; signature < bank->signatures; signature++) {
        for (int bins = -reach; bins <= reach; bins += bank->step_bins) {
            multiply(bank->product, centred + bins, bank->filters + signature * size, size);
            fftwf_execute(bank->to_correlation);
            float power = greatest_power(bank->correlation, bank->lags);
            if (power > peak.power)
                peak = (Peak){power, signature, bins, place_of_power(bank->correlation, bank->lags, power)};
        }
    }
    return peak;
}

static double processor_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

int main(int argc, char **argv) {
    if (argc != 5) errx(2, "give RECORDING SIGNATURES PERIOD_SAMPLES MAX_CFO_CYCLES_PER_SAMPLE");
    int period = atoi(argv[3]);
    double max_cfo = atof(argv[4]);
    if (period < 1 || period > 1 << 20 || max_cfo < 0 || max_cfo > 0.5)
        errx(2, "give a period of 1 to 1048576 samples, and an offset of 0 to 0.5");
    Signal recording = load(argv[1]);
    Bank bank = plan(load(argv[2]), period, max_cfo);
    if (recording.length < bank.size) errx(1, "%s is shorter than one transform", argv[1]);
    long segments = (recording.length - bank.size) / bank.lags + 1;
    Peak *peaks = allocate(segments, sizeof(Peak));

    double began_s = processor_s();
    for (long n = 0; n < segments; n++) peaks[n] = search(&bank, recording.samples + n * bank.lags);
    double spent_s = processor_s() - began_s;

    printf("{\"library\": \"%s\", \"processor_s\": %f, ", fftwf_version, spent_s);
    printf("\"carriers\": %d, \"peaks\": [", 2 * bank.reach_bins / bank.step_bins + 1);
    for (long n = 0; n < segments; n++) {
        Peak peak = peaks[n];
        printf("%s\n{\"power\": %g, \"node\": %d, \"start\": %ld, \"cfo_cycles\": %g}", n ? "," : "",
               peak.power, peak.signature + 1, n * bank.lags + peak.lag,
               (double)peak.carrier_bins / bank.size);
    }
    puts("]}");
}
