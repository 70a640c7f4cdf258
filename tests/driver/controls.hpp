// The test radio's settings and clocks, as SoapySDR sees them.
#pragma once

#include <SoapySDR/Device.hpp>

#include "board.hpp"

class Controls : public SoapySDR::Device {
public:
    using Names = std::vector<std::string>;
    using Kwargs = SoapySDR::Kwargs;
    using Text = const std::string &;

    explicit Controls(const Kwargs &args) : board(args), model(board.model) {}

    std::string getDriverKey() const override { return model.driverKey; }
    std::string getHardwareKey() const override { return model.hardwareKey; }

    size_t getNumChannels(int direction) const override {
        if (direction == SOAPY_SDR_TX && !model.transmits()) return 0;
        return model.is(Family::Uhd) ? 2 : 1;
    }

    bool getFullDuplex(int, size_t) const override {
        return model.transmits() && !model.is(Family::HackRf);
    }

    Names listAntennas(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX ? Names{"RX2", "TX/RX"} : Names{"TX/RX"};
    }

    void setAntenna(int direction, size_t, Text name) override {
        const auto lock = note("antenna", direction, name);
        board.chains[direction].antenna = name;
    }

    std::string getAntenna(int direction, size_t channel) const override {
        const auto name = chain(direction).antenna;
        return name.empty() ? listAntennas(direction, channel)[0] : name;
    }

    Names listGains(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX ? Names{"LNA", "VGA"} : Names{"PAD"};
    }

    SoapySDR::Range getGainRange(int direction, size_t, Text) const override {
        return {0, direction == SOAPY_SDR_RX ? 30.0 : 40.0};
    }

    void setGain(int direction, size_t channel, Text name, double gain) override {
        const auto lock = note("gain", direction, name, gain);
        auto &gains = board.chains[direction].gains;
        const double most = getGainRange(direction, channel, name).maximum();
        if (gains.count(name)) gains[name] = std::clamp(gain, 0.0, most);
    }

    double getGain(int direction, size_t, Text name) const override {
        return chain(direction).gains[name];
    }

    bool hasGainMode(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX && model.hasAgc();
    }

    // Noted and read back; the driver's own gain control is not modelled.
    void setGainMode(int direction, size_t, bool automatic) override {
        const auto lock = note("gain_mode", direction, automatic);
        board.chains[direction].automaticGain = automatic;
    }

    bool getGainMode(int direction, size_t) const override { return chain(direction).automaticGain; }

    Names listFrequencies(int, size_t) const override { return model.components; }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {model.frequencies}; }

    SoapySDR::RangeList getFrequencyRange(int, size_t, Text component) const override {
        return {component == "RF" ? model.frequencies : SoapySDR::Range(-1e3, 1e3)};
    }

    void setFrequency(int direction, size_t, Text component, double value, const Kwargs &) override {
        const auto lock = note("tune", direction, component, value);
        board.chains[direction].tuning.at(component) = value;
        board.tunerSetFor = direction;
    }

    double getFrequency(int direction, size_t, Text component) const override {
        return chain(direction).tuning.at(component);
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return model.rates; }

    void setSampleRate(int direction, size_t, double wanted) override {
        const auto lock = note("rate", direction, wanted);
        auto &rate = board.chains[direction].rate;
        rate = board.options.rate != 0 ? board.options.rate : model.rateFor(wanted, rate);
    }

    double getSampleRate(int direction, size_t) const override { return chain(direction).rate; }

    void setBandwidth(int direction, size_t, double bandwidth) override {
        const auto lock = note("bandwidth", direction, bandwidth);
        board.chains[direction].bandwidth = bandwidth;
    }

    double getBandwidth(int direction, size_t) const override { return chain(direction).bandwidth; }

    Names listClockSources() const override {
        return model.is(Family::Uhd) ? Names{"internal", "external", "gpsdo"} : Names{};
    }

    Names listTimeSources() const override { return listClockSources(); }

    void setClockSource(Text source) override {
        const Lock lock(mutex);
        if (!select("clock_source", source, clockSource)) return;
        if (source != "internal") board.oscillator.lockToReference();
    }

    void setTimeSource(Text source) override {
        const Lock lock(mutex);
        select("time_source", source, timeSource);
    }

    std::string getClockSource() const override { return clockSource; }
    std::string getTimeSource() const override { return timeSource; }

    bool hasHardwareTime(Text what) const override {
        return what.empty() ? model.stampsSamples() : what == "PPS" && model.is(Family::Uhd);
    }

    long long getHardwareTime(Text what) const override {
        const Lock lock(mutex);
        if (!hasHardwareTime(what)) return 0;
        if (model.is(Family::Lime) || model.is(Family::RtlSdr)) return board.latestStamp;
        if (what.empty()) return board.clock.nanosecondsAt(board.ticks());
        return hasPulses() ? board.clock.nanosecondsAt(board.oscillator.ticksAt(pulse(0)) + 1e-9) : 0;
    }

    void setHardwareTime(long long timeNs, Text what) override {
        Lock lock(mutex);
        board.journal.note("set_time", what.empty() ? "now" : what, timeNs);
        if (what.empty()) return board.setClock(board.ticks(), timeNs);
        if (!model.is(Family::Uhd)) return;
        if (what == "UNKNOWN_PPS") {
            if (!hasPulses()) throw std::runtime_error("no PPS detected");
            waitUntil(lock, pulse(1) + 1e-3);
        }
        if (hasPulses()) board.setClock(board.oscillator.ticksAt(pulse(1)), timeNs);
    }

protected:
    // Notes a call that concerns one direction, and locks the board for it.
    template <typename... Details>
    Lock note(const char *call, int direction, const Details &...details) {
        board.journal.note(call, direction == SOAPY_SDR_RX ? "rx" : "tx", details...);
        return Lock(mutex);
    }

    Chain chain(int direction) const {
        const Lock lock(mutex);
        return board.chains[direction];
    }

    mutable std::mutex mutex;
    Board board;
    const Model &model;

private:
    // A driver that lacks a setter lets it succeed.
    bool select(const char *call, Text source, std::string &selected) {
        board.journal.note(call, source);
        const auto known = listClockSources();
        if (known.empty()) return false;
        if (!std::count(known.begin(), known.end(), source)) {
            throw std::runtime_error("unknown source " + source);
        }
        selected = source;
        return true;
    }

    bool hasPulses() const { return !board.faults.has(Fault::NoPps); }

    // The time of the last pulse, or of one `ahead` of it. Internal ones agree with nobody's.
    double pulse(int ahead) const {
        if (timeSource != "internal") return board.clock.lastPulse(now()) + ahead;
        return board.oscillator.timeOf(std::floor(board.ticks()) + ahead);
    }

    std::string clockSource = "internal", timeSource = "internal";
};
