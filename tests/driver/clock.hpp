// True time, which all radios on a machine share, and each radio's own idea of it.
#pragma once

#include <chrono>
#include <cmath>
#include <thread>

using Seconds = std::chrono::duration<double>;

// True time, in seconds.
inline double now() { return Seconds(std::chrono::steady_clock::now().time_since_epoch()).count(); }

inline void sleepUntil(double time) { std::this_thread::sleep_for(Seconds(time - now())); }

// A crystal. Its "ticks" are the seconds that it has counted since the radio was opened.
class Oscillator {
public:
    Oscillator(double ppm, double ppmPerSecond) : error(ppm * 1e-6), drift(ppmPerSecond * 1e-6) {}

    // The seconds that it has gained by `time`.
    double gained(double time) const {
        const double age = time - start;
        return age * (error + drift * age / 2);
    }

    double errorAt(double time) const { return error + drift * (time - start); }

    double ticksAt(double time) const { return time - start + gained(time); }

    double timeOf(double ticks) const {
        double time = start + ticks;
        for (int step = 0; step < 4; step++) time = start + ticks - gained(time);
        return time;
    }

    void lockToReference() { error = drift = 0; }

private:
    double start = now();
    double error, drift;
};

// The counter that stamps samples. A PPS input pulses at each whole second of the system clock.
class HardwareClock {
public:
    long long nanosecondsAt(double ticks) const {
        const auto &setting = ticks >= latest.ticks ? latest : previous;
        return setting.nanoseconds + std::llround((ticks - setting.ticks) * 1e9);
    }

    double ticksOf(long long nanoseconds) const {
        return latest.ticks + static_cast<double>(nanoseconds - latest.nanoseconds) / 1e9;
    }

    // From `ticks` on, it counts from `nanoseconds`.
    void set(double ticks, long long nanoseconds, double ticksNow) {
        if (ticksNow >= latest.ticks) previous = latest;
        latest = {ticks, nanoseconds};
    }

    double unixTime(double time) const { return wholeSeconds + (time + fraction); }

    double lastPulse(double time) const { return std::floor(time + fraction) - fraction; }

private:
    struct Setting {
        double ticks = 0;
        long long nanoseconds = 0;
    };

    // The system clock less true time. A pair of readings that was interrupted is taken again.
    static long double measureOffset() {
        for (;;) {
            const double before = now();
            const auto system = std::chrono::system_clock::now().time_since_epoch();
            if (now() - before > 2e-5) continue;
            return std::chrono::duration<long double>(system).count() - before;
        }
    }

    Setting previous, latest;
    long double offset = measureOffset();
    double wholeSeconds = static_cast<double>(std::floor(offset));
    double fraction = static_cast<double>(offset - wholeSeconds);
};
