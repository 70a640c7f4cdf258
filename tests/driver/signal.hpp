// The arithmetic of a channel: delay, resampling, carrier offset, noise and sample formats.
#pragma once

#include <SoapySDR/Formats.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstdint>
#include <random>
#include <string>
#include <vector>

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;

inline float amplitudeOf(double decibels) { return static_cast<float>(std::pow(10, decibels / 20)); }

inline std::complex<double> turn(double cycles) {
    return std::polar(1.0, 2 * M_PI * (cycles - std::floor(cycles)));
}

// How a stretch of sent samples maps onto a stretch of received ones.
struct Path {
    double position, step;      // of the first received sample among the sent ones, and to the next
    double cycles, cyclesStep;  // the carrier's phase, likewise
    float gain;
};

constexpr long SINC_TAPS = 16, SINC_PHASES = 1024;

// Hann-windowed sincs, for each fraction of a sample.
inline const auto SINCS = [] {
    std::vector<std::array<float, SINC_TAPS>> sincs(SINC_PHASES);
    for (long phase = 0; phase < SINC_PHASES; phase++) {
        for (long tap = 0; tap < SINC_TAPS; tap++) {
            const double x = M_PI * (tap - (SINC_TAPS / 2 - 1) - double(phase) / SINC_PHASES);
            const double window = 0.5 + 0.5 * std::cos(2 * x / SINC_TAPS);
            sincs[phase][tap] = static_cast<float>(x == 0 ? 1 : window * std::sin(x) / x);
        }
    }
    return sincs;
}();

// The signal between its samples. It is zero beyond both ends, so pieces add up to the whole.
inline Sample interpolate(const Sample *sent, long count, double position) {
    const long fine = static_cast<long>((position + 2 * SINC_TAPS) * SINC_PHASES + 0.5);
    const long whole = fine / SINC_PHASES - 2 * SINC_TAPS, phase = fine % SINC_PHASES;
    if (phase == 0) return whole >= 0 && whole < count ? sent[whole] : Sample();
    const long first = whole - (SINC_TAPS / 2 - 1);
    Sample sum;
    for (long tap = std::max(0L, -first); tap < std::min(SINC_TAPS, count - first); tap++) {
        sum += sent[first + tap] * SINCS[phase][tap];
    }
    return sum;
}

inline void propagate(const Sample *sent, long count, const Path &path, Samples &received) {
    const auto indexOf = [&](double position) {
        const double index = std::ceil((position - path.position) / path.step);
        return static_cast<std::size_t>(std::clamp(index, 0.0, double(received.size())));
    };
    const auto begin = indexOf(-SINC_TAPS / 2), end = indexOf(count + SINC_TAPS / 2);
    auto carrier = double(path.gain) * turn(path.cycles + begin * path.cyclesStep);
    const auto rotation = turn(path.cyclesStep);
    for (auto n = begin; n < end; n++, carrier *= rotation) {
        received[n] += interpolate(sent, count, path.position + n * path.step) * Sample(carrier);
    }
}

// White Gaussian noise, picked at random from a table because that is several times cheaper.
class Noise {
public:
    explicit Noise(double dbfs) : table(1 << 14) {
        std::normal_distribution<float> normal(0, amplitudeOf(dbfs) / std::sqrt(2.0f));
        for (std::size_t n = 0; n < table.size(); n += 2) {
            table[n] = normal(random);
            table[n + 1] = -table[n];
        }
    }

    void fill(Samples &samples) {
        for (auto &sample : samples) {
            const auto bits = random();
            sample = {table[bits & 0x3fff], table[(bits >> 32) & 0x3fff]};
        }
    }

private:
    std::mt19937_64 random{std::random_device()()};
    std::vector<float> table;
};

// Moves samples to and from a caller's buffer.
struct Format {
    std::string name;
    float fullScale;

    // As a converter does, it clips.
    void store(const Samples &samples, float gain, void *buffer) const {
        if (name == SOAPY_SDR_CS8) storeAs<std::int8_t>(samples, gain, fullScale - 1, buffer);
        else if (name == SOAPY_SDR_CS16) storeAs<std::int16_t>(samples, gain, fullScale - 1, buffer);
        else storeAs<float>(samples, gain, 1, buffer);
    }

    Samples load(const void *buffer, std::size_t count) const {
        if (name == SOAPY_SDR_CS8) return loadAs<std::int8_t>(buffer, count, fullScale);
        if (name == SOAPY_SDR_CS16) return loadAs<std::int16_t>(buffer, count, fullScale);
        return loadAs<float>(buffer, count, 1);
    }

private:
    template <typename Part>
    static void storeAs(const Samples &samples, float gain, float scale, void *buffer) {
        auto *out = static_cast<Part *>(buffer);
        for (const auto &sample : samples) {
            for (const float part : {sample.real(), sample.imag()}) {
                const float value = std::clamp(part * gain, -1.0f, 1.0f) * scale;
                *out++ = static_cast<Part>(std::is_integral_v<Part> ? std::rint(value) : value);
            }
        }
    }

    template <typename Part>
    static Samples loadAs(const void *buffer, std::size_t count, float scale) {
        const auto *in = static_cast<const Part *>(buffer);
        Samples samples(count);
        for (std::size_t n = 0; n < count; n++) samples[n] = Sample(in[2 * n], in[2 * n + 1]) / scale;
        return samples;
    }
};
