// What a radio's receiver and transmitter have in common.
#pragma once

#include <SoapySDR/Constants.h>

#include <optional>

#include "air.hpp"
#include "bus.hpp"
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
    explicit Chain(const Frontend &frontend) : frontend(frontend) {
        for (const auto &stage : frontend.stages) gains[stage.name] = stage.start;
    }

    const Frontend &frontend;
    double rate = 1e6, bandwidth = frontend.startFilter;
    std::string antenna = frontend.antennas.empty() ? "" : frontend.antennas[0];
    bool automaticGain = frontend.startsWithAgc;
    std::map<std::string, double> tuning = {{"RF", 100e6}, {"BB", 0}, {"CORR", 0}};
    std::map<std::string, double> gains;

    // How much more it amplifies than it would with each stage at `reference(stage)`.
    template <typename Reference>
    double decibelsOver(Reference reference) const {
        double total = 0;
        for (const auto &stage : frontend.stages) total += gains.at(stage.name) - reference(stage);
        return frontend.reduces ? -total : total;
    }

    double decibelsOverMost() const {
        return decibelsOver([](const Stage &stage) { return stage.most; });
    }
};

struct Board {
    explicit Board(const SoapySDR::Kwargs &args) : options{args} {}

    const Options options;
    const Model &model = modelNamed(options.model);
    const std::optional<Plug> plug = plugFor(options);
    const std::uint64_t identity = std::random_device()();
    Journal journal{options.journal};
    Faults faults{options};
    Air air{options.air};
    Oscillator oscillator{options.ppm, options.ppmPerSecond};
    HardwareClock clock;
    static_assert(SOAPY_SDR_TX == 0 && SOAPY_SDR_RX == 1);
    Chain chains[2] = {Chain(model.frontends.tx), Chain(model.frontends.rx)};
    long long latestStamp = 0;

    // A HackRF has one tuner, which is set for one direction, and it cannot hear while it sends.
    int tunerSetFor = SOAPY_SDR_RX;
    std::optional<double> sendingSince;
    bool isTxActive = false;

    double ticks() const { return oscillator.ticksAt(now()); }

    float amplitude(int direction) const {
        return amplitudeOf(chains[direction].decibelsOver([&](const Stage &stage) {
            if (!options.trueLevels) return stage.start;
            return direction == SOAPY_SDR_TX ? stage.most : (stage.least + stage.most) / 2;
        }));
    }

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
