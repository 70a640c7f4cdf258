// The test radio as SoapySDR sees it.
#pragma once

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <iostream>

#include "receiver.hpp"

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const Options &options) : options(options), journal(options.journal) {
        journal.note("open", getpid());
        if (options.fault == Fault::Absent) {
            std::cerr << "no test radio on the bus" << std::endl;
            throw std::runtime_error("unable to open the test radio");
        }
        if (options.fault == Fault::HangInOpen) journal.hang();
    }

    ~Radio() override {
        if (options.fault == Fault::HangInClose) journal.hang();
        journal.note("close");
    }

    std::size_t getNumChannels(int) const override { return 1; }

    // As on an RTL-SDR, one of the components is a correction in ppm.
    std::vector<std::string> listFrequencies(int, std::size_t) const override {
        return {"RF", "CORR"};
    }

    SoapySDR::RangeList getFrequencyRange(int, std::size_t) const override {
        return {SoapySDR::Range(24e6, 1766e6)};
    }

    void setFrequency(int direction, std::size_t, const std::string &component, double value,
                      const SoapySDR::Kwargs &) override {
        journal.note("tune", nameOf(direction), component, value);
    }

    void setSampleRate(int, std::size_t, double wanted) override {
        rate = options.rate != 0 ? options.rate : wanted;
    }

    double getSampleRate(int, std::size_t) const override { return rate; }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<std::size_t> &,
                                  const SoapySDR::Kwargs &) override {
        journal.note("setup_stream", nameOf(direction));
        if (direction != SOAPY_SDR_RX || format != SOAPY_SDR_CF32) {
            throw std::runtime_error("the test radio only receives, in CF32");
        }
        return reinterpret_cast<SoapySDR::Stream *>(new Receiver(options, journal, rate));
    }

    void closeStream(SoapySDR::Stream *stream) override {
        journal.note("close_stream");
        delete receiver(stream);
    }

    std::size_t getStreamMTU(SoapySDR::Stream *) const override { return Receiver::MTU; }

    int activateStream(SoapySDR::Stream *stream, int, long long, std::size_t) override {
        receiver(stream)->activate();
        journal.note("activate");
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        receiver(stream)->deactivate();
        journal.note("deactivate");
        return 0;
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, std::size_t wanted, int &,
                   long long &, long) override {
        if (options.chatty) std::cout << "\x1b[31mchatter from the driver\x1b[0m" << std::endl;
        return receiver(stream)->read(static_cast<Sample *>(buffers[0]), wanted);
    }

private:
    static const char *nameOf(int direction) { return direction == SOAPY_SDR_RX ? "rx" : "tx"; }

    static Receiver *receiver(SoapySDR::Stream *stream) {
        return reinterpret_cast<Receiver *>(stream);
    }

    Options options;
    Journal journal;
    double rate = 0;
};
