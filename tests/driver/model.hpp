// How each family of radios differs, as its SoapySDR module's source has it.
#pragma once

#include <SoapySDR/Formats.h>

#include <SoapySDR/Types.hpp>
#include <cmath>
#include <map>
#include <stdexcept>

#include "frontend.hpp"

enum class Family { Plain, RtlSdr, SdrPlay, HackRf, Pluto, Uhd, BladeRf, Lime };

struct Model {
    Family family;
    const char *driverKey, *hardwareKey;
    SoapySDR::RangeList rates;
    SoapySDR::Range frequencies;
    std::vector<std::string> components;
    const char *nativeFormat;
    double rxFullScale, txFullScale;
    std::size_t mtu;
    const Frontends &frontends;
    // Its serial, and what the open device calls that, if it tells.
    std::string serial, serialKey;

    bool is(Family other) const { return family == other; }
    bool transmits() const { return !is(Family::RtlSdr) && !is(Family::SdrPlay); }
    bool hasDeviceTime() const { return is(Family::Uhd) || is(Family::BladeRf) || is(Family::Lime); }
    bool stampsSamples() const { return hasDeviceTime() || is(Family::RtlSdr); }
    bool reportsOverflow() const { return !is(Family::Pluto) && !is(Family::Lime); }
    bool hasAgc() const { return !is(Family::Plain) && !is(Family::HackRf) && !is(Family::Lime); }

    bool sharesReferenceInput() const { return hardwareKey == std::string("B205mini"); }

    // From a timed burst's timestamp to that of its reception, all put on the sending side.
    double loopDelaySeconds(double rate) const {
        return (is(Family::Uhd) ? 57 : hasDeviceTime() ? 50 : 0) / rate;
    }

    // The size of the buffers that must fill before anything is sent.
    std::size_t txBuffer() const {
        return is(Family::HackRf) || is(Family::Pluto) || is(Family::Lime) ? mtu : 1;
    }

    std::size_t rxMtu(double rate, const SoapySDR::Kwargs &streamArgs) const {
        const auto asked = [&](const char *key, std::size_t otherwise) {
            return streamArgs.count(key) ? std::stoul(streamArgs.at(key)) : otherwise;
        };
        switch (family) {
            case Family::RtlSdr: return asked("bufflen", 2 * mtu) / 2;
            case Family::Pluto: return asked("bufflen", std::exp2(std::ceil(std::log2(rate / 60))));
            case Family::BladeRf: return asked("buflen", mtu);
            default: return mtu;
        }
    }

    // The rate that it runs at when asked for `wanted`, having run at `current`.
    double rateFor(double wanted, double current) const {
        if (is(Family::HackRf)) return wanted;
        for (const auto &range : rates) {
            if (wanted < range.minimum() || wanted > range.maximum()) continue;
            return is(Family::BladeRf) || is(Family::RtlSdr) ? std::floor(wanted) : wanted;
        }
        if (is(Family::Pluto)) return current;
        throw std::runtime_error("setSampleRate failed");
    }
};

inline const Model &modelNamed(const std::string &name) {
    static const auto wholeMegahertz = [] {
        SoapySDR::RangeList points;
        for (int rate = 1; rate <= 20; rate++) points.emplace_back(rate * 1e6, rate * 1e6);
        return points;
    }();
    // UHD's driver key is the type of the device, and Lime's is that of its USB chip.
    static const std::map<std::string, Model> models = {
        // A driver that nobody has heard of. It has only CF32, though it leaves SoapySDR's default
        // claim of CS16 in place, and a CORR that does nothing.
        {"plain", {Family::Plain, "rollcall_test", "plain", {{1e3, 100e6}}, {24e6, 1766e6},
                   {"RF", "CORR"}, SOAPY_SDR_CS16, 32768, 32768, 4096, frontends::PLAIN, "", ""}},
        {"rtlsdr", {Family::RtlSdr, "RTLSDR", "R820T", {{225001, 300e3}, {900001, 3.2e6}},
                    {24e6, 1764e6}, {"RF", "CORR"}, SOAPY_SDR_CS8, 128, 128, 131072,
                    frontends::RTL_SDR, "00000001", ""}},
        {"sdrplay", {Family::SdrPlay, "SDRplay", "RSP1A", {{62.5e3, 10e6}}, {1e3, 2e9},
                     {"RF", "CORR"}, SOAPY_SDR_CS16, 32767, 32767, 65536,
                     frontends::SDRPLAY, "2105090A9B", ""}},
        {"hackrf", {Family::HackRf, "HackRF", "HackRF One", wholeMegahertz, {0, 7250e6},
                    {"RF"}, SOAPY_SDR_CS8, 128, 128, 131072,
                    frontends::HACKRF, "0000000000000000457863c82b3a0001", "serial"}},
        {"pluto", {Family::Pluto, "PlutoSDR", "ADALM-PLUTO", {{65105, 61.44e6}}, {70e6, 6e9},
                   {"RF"}, SOAPY_SDR_CS16, 2048, 32768, 4096,
                   frontends::PLUTO, "104473000001", "hw_serial"}},
        {"uhd", {Family::Uhd, "b200", "B210", {{62.5e3, 61.44e6}}, {50e6, 6e9},
                 {"RF", "BB"}, SOAPY_SDR_CS16, 32768, 32768, 2040,
                 frontends::B200, "31A0001", "mboard_serial"}},
        {"b205mini", {Family::Uhd, "b200", "B205mini", {{62.5e3, 61.44e6}}, {50e6, 6e9},
                      {"RF", "BB"}, SOAPY_SDR_CS16, 32768, 32768, 2040,
                      frontends::B200, "31B0001", "mboard_serial"}},
        {"bladerf", {Family::BladeRf, "bladeRF", "bladerf1", {{160e3, 40e6}}, {237.5e6, 3.8e9},
                     {"RF"}, SOAPY_SDR_CS16, 2048, 2048, 4096,
                     frontends::BLADERF_1, "b1ade001", "serial"}},
        {"bladerf2", {Family::BladeRf, "bladeRF", "bladerf2", {{520834, 61.44e6}}, {70e6, 6e9},
                      {"RF"}, SOAPY_SDR_CS16, 2048, 2048, 4096,
                      frontends::BLADERF_2, "b1ade002", "serial"}},
        {"lime", {Family::Lime, "FT601", "LimeSDR-Mini", {{100e3, 30.72e6}}, {10e6, 3.5e9},
                  {"RF", "BB"}, SOAPY_SDR_CS16, 32767, 32767, 1020,
                  frontends::LIME_MINI, "1D3AC0001", "boardSerialNumber"}},
        {"limeusb", {Family::Lime, "FX3", "LimeSDR-USB", {{100e3, 61.44e6}}, {100e3, 3.8e9},
                     {"RF", "BB"}, SOAPY_SDR_CS16, 32767, 32767, 1020,
                     frontends::LIME_USB, "9060B0001", "boardSerialNumber"}},
    };
    const auto found = models.find(name);
    if (found == models.end()) throw std::runtime_error("the test radio has no model " + name);
    return found->second;
}
