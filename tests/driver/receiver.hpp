// The receive stream: hands over the air in real time, until a fault sets in.
#pragma once

#include <SoapySDR/Errors.h>

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <optional>
#include <thread>

#include "air.hpp"
#include "journal.hpp"
#include "options.hpp"

class Receiver {
public:
    static constexpr std::size_t MTU = 4096;

    Receiver(const Options &options, Journal &journal, double rate)
        : air(options.file),
          journal(journal),
          rate(rate),
          fault(options.fault),
          faultAfter(options.faultAfter) {}

    // The first activation starts the air. Whatever passes while we are inactive is lost.
    void activate() {
        const auto now = Clock::now();
        if (!start) start = now;
        position = static_cast<std::uint64_t>(Seconds(now - *start).count() * rate);
        active = true;
    }

    void deactivate() { active = false; }

    // A slow reader loses nothing, so that a loaded machine does not change what a test hears.
    int read(Sample *out, std::size_t wanted) {
        if (!active) return SOAPY_SDR_STREAM_ERROR;
        if (position >= faultAfter) {
            if (const auto status = misbehave(wanted)) return *status;
        }
        const auto count = std::min(wanted, MTU);
        air.listen(position, out, count);
        letPass(count);
        return static_cast<int>(count);
    }

private:
    using Clock = std::chrono::steady_clock;
    using Seconds = std::chrono::duration<double>;

    void letPass(std::uint64_t samples) {
        position += samples;
        std::this_thread::sleep_until(*start + Seconds(position / rate));
    }

    std::optional<int> misbehave(std::size_t wanted) {
        switch (fault) {
            case Fault::Overflow:
                fault = Fault::None;
                letPass(static_cast<std::uint64_t>(rate / 4));
                return SOAPY_SDR_OVERFLOW;
            case Fault::Overflows: return SOAPY_SDR_OVERFLOW;
            case Fault::Timeouts: return SOAPY_SDR_TIMEOUT;
            case Fault::EmptyReads: return 0;
            case Fault::StreamError: return SOAPY_SDR_STREAM_ERROR;
            case Fault::Overcount: return static_cast<int>(wanted + 1);
            case Fault::Abort: std::abort();
            case Fault::HangInRead: journal.hang();
            default: return std::nullopt;
        }
    }

    Air air;
    Journal &journal;
    double rate;
    Fault fault;
    std::uint64_t faultAfter;
    std::optional<Clock::time_point> start;
    std::uint64_t position = 0;
    bool active = false;
};
