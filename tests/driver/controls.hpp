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

    Kwargs getHardwareInfo() const override {
        if (model.serialKey.empty()) return {};
        return {{model.serialKey, board.plug->serial}};
    }

    size_t getNumChannels(int direction) const override {
        if (direction == SOAPY_SDR_TX && !model.transmits()) return 0;
        return model.is(Family::Uhd) ? 2 : 1;
    }

    bool getFullDuplex(int, size_t) const override {
        return model.transmits() && !model.is(Family::HackRf);
    }

    Names listAntennas(int direction, size_t) const override {
        return frontend(direction).antennas;
    }

    void setAntenna(int direction, size_t, Text name) override {
        const auto lock = note("antenna", direction, name);
        board.chains[direction].antenna = name;
    }

    std::string getAntenna(int direction, size_t) const override { return chain(direction).antenna; }

    Names listGains(int direction, size_t) const override {
        Names names;
        for (const auto &stage : frontend(direction).stages) names.push_back(stage.name);
        return names;
    }

    // SoapySDR's own overall gain counts from 0, which not every driver's does.
    SoapySDR::Range getGainRange(int direction, size_t channel) const override {
        const double lowest = frontend(direction).lowestDb;
        return {lowest, lowest + Device::getGainRange(direction, channel).maximum()};
    }

    void setGain(int direction, size_t channel, double gain) override {
        Device::setGain(direction, channel, gain - frontend(direction).lowestDb);
    }

    double getGain(int direction, size_t channel) const override {
        return Device::getGain(direction, channel) + frontend(direction).lowestDb;
    }

    SoapySDR::Range getGainRange(int direction, size_t, Text name) const override {
        const auto *stage = frontend(direction).stage(name);
        return stage ? SoapySDR::Range(stage->least, stage->most) : SoapySDR::Range();
    }

    void setGain(int direction, size_t, Text name, double gain) override {
        const auto lock = note("gain", direction, name, gain);
        const auto *stage = frontend(direction).stage(name);
        if (stage) board.chains[direction].gains[name] = std::clamp(gain, stage->least, stage->most);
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
        if (frontend(direction).startFilter != 0 || model.is(Family::Plain)) return;
        board.chains[direction].bandwidth = frontend(direction).filterFor(rate);
    }

    double getSampleRate(int direction, size_t) const override { return chain(direction).rate; }

    void setBandwidth(int direction, size_t, double bandwidth) override {
        const auto lock = note("bandwidth", direction, bandwidth);
        board.chains[direction].bandwidth = frontend(direction).filterFor(bandwidth);
    }

    SoapySDR::RangeList getBandwidthRange(int direction, size_t) const override {
        return frontend(direction).filters;
    }

    double getBandwidth(int direction, size_t) const override { return chain(direction).bandwidth; }

    Names listClockSources() const override {
        return model.is(Family::Uhd) ? Names{"internal", "external", "gpsdo"} : Names{};
    }

    Names listTimeSources() const override { return listClockSources(); }

    void setClockSource(Text source) override {
        const Lock lock(mutex);
        if (!select("clock_source", source, clockSource)) return;
        if (isLocked()) board.oscillator.lockToReference();
    }

    void setTimeSource(Text source) override {
        const Lock lock(mutex);
        select("time_source", source, timeSource);
    }

    std::string getClockSource() const override { return model.is(Family::Uhd) ? clockSource : ""; }
    std::string getTimeSource() const override { return model.is(Family::Uhd) ? timeSource : ""; }

    Names listSensors() const override {
        return model.is(Family::Uhd) ? Names{"ref_locked"} : Names{};
    }

    std::string readSensor(Text) const override {
        const Lock lock(mutex);
        return isLocked() ? "true" : "false";
    }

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
        const auto &other = &selected == &clockSource ? timeSource : clockSource;
        if (model.sharesReferenceInput() && source == "external" && other == source) {
            throw std::runtime_error("the reference input is taken");
        }
        selected = source;
        return true;
    }

    const Frontend &frontend(int direction) const { return board.chains[direction].frontend; }

    bool isLocked() const { return clockSource != "internal" && !board.faults.has(Fault::NoReference); }

    bool hasPulses() const { return !board.faults.has(Fault::NoPps); }

    // The time of the last pulse, or of one `ahead` of it. Internal ones agree with nobody's.
    double pulse(int ahead) const {
        if (timeSource != "internal") return board.clock.lastPulse(now()) + ahead;
        return board.oscillator.timeOf(std::floor(board.ticks()) + ahead);
    }

    std::string clockSource = "internal", timeSource = "internal";
};
