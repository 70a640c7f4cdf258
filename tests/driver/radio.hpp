// The test radio's life and streams, as SoapySDR sees them.
#pragma once

#include <iostream>
#include <memory>

#include "controls.hpp"
#include "receiver.hpp"
#include "transmitter.hpp"

class Radio : public Controls {
public:
    using Stream = SoapySDR::Stream;

    explicit Radio(const Kwargs &args) : Controls(args) {
        board.journal.note("open", getpid());
        if (!board.plug || board.faults.has(Fault::Absent) || board.faults.has(Fault::Unplugged)) {
            std::cerr << "no test radio on the bus" << std::endl;
            throw std::runtime_error("unable to open the test radio");
        }
        if (!board.options.bus.empty()) board.journal.note("board", board.plug->serial);
        if (board.faults.has(Fault::HangInOpen)) board.journal.hang();
    }

    ~Radio() override {
        const auto &faults = board.faults;
        if (faults.has(Fault::HangInClose)) board.journal.hang();
        if (faults.has(Fault::AbortInClose) || isUnplugged(Family::Uhd)) {
            board.journal.note("abort");
            std::abort();
        }
        board.journal.note("close");
    }

    Names getStreamFormats(int, size_t) const override {
        if (model.is(Family::Plain)) return {SOAPY_SDR_CF32};
        return {model.nativeFormat, SOAPY_SDR_CF32};
    }

    std::string getNativeStreamFormat(int direction, size_t, double &fullScale) const override {
        fullScale = direction == SOAPY_SDR_RX ? model.rxFullScale : model.txFullScale;
        return model.nativeFormat;
    }

    Stream *setupStream(int direction, Text name, const std::vector<size_t> &channels,
                        const Kwargs &args) override {
        const size_t channel = channels.empty() ? 0 : channels[0];
        const auto lock = note("setup_stream", direction, name, channel);
        for (const auto &[key, value] : args) board.journal.note("stream_arg", key, value);
        const auto formats = getStreamFormats(direction, channel);
        if (!std::count(formats.begin(), formats.end(), name)) throw std::runtime_error("no " + name);
        if (channel >= getNumChannels(direction)) throw std::runtime_error("no such channel");
        double fullScale;
        getNativeStreamFormat(direction, channel, fullScale);
        const Format format{name, static_cast<float>(fullScale)};
        if (direction == SOAPY_SDR_RX ? bool(receiver) : bool(transmitter)) {
            throw std::runtime_error("the stream is open already");
        }
        if (direction == SOAPY_SDR_RX) receiver = std::make_unique<Receiver>(board, format, args);
        else transmitter = std::make_unique<Transmitter>(board, format, args);
        return reinterpret_cast<Stream *>(&board.chains[direction]);
    }

    void closeStream(Stream *stream) override {
        const auto lock = note("close_stream", directionOf(stream));
        if (directionOf(stream) == SOAPY_SDR_RX) return receiver.reset();
        transmitter->switchOff();
        transmitter.reset();
        board.isTxActive = false;
    }

    size_t getStreamMTU(Stream *stream) const override {
        return directionOf(stream) == SOAPY_SDR_RX ? receiver->mtu : model.mtu;
    }

    int activateStream(Stream *stream, int flags, long long timeNs, size_t) override {
        const auto lock = note("activate", directionOf(stream));
        if (directionOf(stream) == SOAPY_SDR_RX) {
            if (board.sendingSince) switchToReceive();
            receiver->activate(flags, timeNs);
        } else if (model.is(Family::HackRf)) {
            restoreTunerToSend();
            transmitter->switchOn();
        } else if (model.is(Family::Lime) && !board.isTxActive && !(receiver && receiver->active)) {
            board.setClock(board.ticks(), 0);
        }
        board.isTxActive |= directionOf(stream) == SOAPY_SDR_TX;
        return 0;
    }

    int deactivateStream(Stream *stream, int, long long) override {
        auto lock = note("deactivate", directionOf(stream));
        board.hangOn(Fault::HangInDeactivate, lock);
        if (isUnplugged(Family::RtlSdr)) board.hangOn(Fault::Unplugged, lock);
        if (directionOf(stream) == SOAPY_SDR_RX) receiver->active = false;
        else transmitter->deactivate();
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        if (board.options.chatty) std::cout << "\x1b[31mchatter from the driver\x1b[0m" << std::endl;
        const double deadline = now() + timeoutUs / 1e6;
        Lock lock(mutex);
        board.faults.refresh();
        while (board.sendingSince && transmitter->queueEmptyAt() > now()) {
            if (now() >= deadline) return SOAPY_SDR_TIMEOUT;
            waitUntil(lock, std::min(deadline, transmitter->queueEmptyAt()));
        }
        if (board.sendingSince) switchToReceive();
        if (model.is(Family::HackRf) && !receiver->active) receiver->activate();
        return receiver->read(lock, buffers[0], wanted, flags, timeNs, deadline);
    }

    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long timeNs, long timeoutUs) override {
        Lock lock(mutex);
        board.faults.refresh();
        if (model.is(Family::HackRf)) restoreTunerToSend();
        return transmitter->write(lock, buffers[0], offered, flags, timeNs, now() + timeoutUs / 1e6);
    }

    int readStreamStatus(Stream *stream, size_t &channels, int &flags, long long &timeNs,
                         long timeoutUs) override {
        if (directionOf(stream) == SOAPY_SDR_RX) return SOAPY_SDR_NOT_SUPPORTED;
        Lock lock(mutex);
        channels = 1;
        return transmitter->readStatus(lock, flags, timeNs, now() + timeoutUs / 1e6);
    }

private:
    int directionOf(Stream *stream) const {
        return static_cast<int>(reinterpret_cast<Chain *>(stream) - board.chains);
    }

    bool isUnplugged(Family family) const {
        return board.faults.has(Fault::Unplugged) && model.is(family);
    }

    // A HackRF retunes when it switches directly, but not after a deactivation.
    void restoreTunerToSend() {
        if (!receiver || !receiver->active) return;
        board.tunerSetFor = SOAPY_SDR_TX;
        receiver->active = false;
    }

    void switchToReceive() {
        board.journal.note("switch", "rx");
        transmitter->switchOff();
        board.tunerSetFor = SOAPY_SDR_RX;
    }

    std::unique_ptr<Receiver> receiver;
    std::unique_ptr<Transmitter> transmitter;
};
