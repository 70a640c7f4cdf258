// What a radio's receiver and transmitter have in common.
#pragma once

#include <SoapySDR/Constants.h>

#include <optional>

#include "air.hpp"
#include "faults.hpp"
#include "journal.hpp"
#include "model.hpp"

// Held throughout a driver call, except while the call waits.
using Lock = std::unique_lock<std::mutex>;

inline void waitUntil(Lock &lock, double time) {
    lock.unlock();
    sleepUntil(time);
    lock.lock();
}

// The settings of one direction.
struct Chain {
    static constexpr double STARTING_GAIN_DB = 30;

    double rate = 1e6, bandwidth = 0;
    std::string antenna;
    bool automaticGain = false;
    std::map<std::string, double> tuning = {{"RF", 100e6}, {"BB", 0}, {"CORR", 0}};
    std::map<std::string, double> gains;

    float amplitude() const {
        double total = -STARTING_GAIN_DB;
        for (const auto &[name, gain] : gains) total += gain;
        return amplitudeOf(total);
    }
};

struct Board {
    explicit Board(const SoapySDR::Kwargs &args) : options{args} {
        chains[SOAPY_SDR_RX].gains = {{"LNA", 15}, {"VGA", 15}};
        chains[SOAPY_SDR_TX].gains = {{"PAD", 30}};
    }

    const Options options;
    const Model &model = modelNamed(options.model);
    const std::uint64_t identity = std::random_device()();
    Journal journal{options.journal};
    Faults faults{options};
    Air air{options.air};
    Oscillator oscillator{options.ppm, options.ppmPerSecond};
    HardwareClock clock;
    Chain chains[2];
    long long latestStamp = 0;

    // A HackRF has one tuner, which is set for one direction, and it cannot hear while it sends.
    int tunerSetFor = SOAPY_SDR_RX;
    std::optional<double> sendingSince;

    double ticks() const { return oscillator.ticksAt(now()); }

    void setClock(double atTicks, long long nanoseconds) { clock.set(atTicks, nanoseconds, ticks()); }

    double tunedHz(int direction) const {
        const auto &tuning = chains[model.is(Family::HackRf) ? tunerSetFor : direction].tuning;
        const double correction = model.is(Family::RtlSdr) ? tuning.at("CORR") * 1e-6 : 0;
        return tuning.at("RF") / (1 + correction) + tuning.at("BB");
    }

    // Other threads can still call the driver while this one hangs.
    void hangOn(Fault fault, Lock &lock) {
        if (!faults.has(fault)) return;
        lock.unlock();
        journal.hang();
    }
};
