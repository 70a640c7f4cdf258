// The receive stream: hands over the air in real time, a buffer at a time, until a fault sets in.
#pragma once

#include <SoapySDR/Errors.h>

#include <cstdlib>

#include "antenna.hpp"

class Receiver {
public:
    Receiver(Board &board, Format format, const SoapySDR::Kwargs &args)
        : mtu(board.model.rxMtu(board.chains[SOAPY_SDR_RX].rate, args)),
          board(board),
          antenna(board),
          format(std::move(format)),
          rate(board.chains[SOAPY_SDR_RX].rate) {}

    const std::size_t mtu;
    bool active = false;

    // The first activation starts the count. Whatever passes while we are inactive is lost, but
    // for what fills the buffers of a bladeRF, which streams on.
    void activate(int flags = 0, long long timeNs = 0) {
        const bool timed = (flags & SOAPY_SDR_HAS_TIME) && board.model.hasDeviceTime();
        const double ticks = timed ? board.clock.ticksOf(timeNs) : board.ticks();
        const bool streamedOn = origin && board.model.is(Family::BladeRf);
        if (!origin) origin = ticks;
        const auto buffersEnd = position + STALE_BUFFERS * mtu;
        if (!streamedOn) skipTo(ticks);
        else if (ticksOf(buffersEnd) < ticks) staleEnd = buffersEnd;
        // A Lime's clock restarts with the first of its streams.
        if (board.model.is(Family::Lime) && !board.isTxActive) board.setClock(ticksOf(position), 0);
        active = true;
    }

    int read(Lock &lock, void *buffer, std::size_t wanted, int &flags, long long &timeNs,
             double deadline) {
        flags = 0;
        // SoapyRemote's server reads from the moment that the stream is set up.
        while (!active) {
            if (now() >= deadline) return SOAPY_SDR_TIMEOUT;
            waitUntil(lock, std::min(deadline, now() + 0.005));
        }
        if (staleEnd && position >= *staleEnd) {
            staleEnd.reset();
            skipTo(board.ticks());
            return SOAPY_SDR_OVERFLOW;
        }
        if (position >= board.options.faultAfter) {
            if (const auto status = misbehave(lock, wanted, deadline)) return *status;
        }
        if (board.ticks() - ticksOf(position) > board.options.queueSeconds) {
            board.journal.note("lose", board.ticks() - ticksOf(position));
            skipTo(board.ticks());
            if (board.model.reportsOverflow()) return SOAPY_SDR_OVERFLOW;
        }
        if (position == bufferEnd) {
            const double full = timeOf(position + mtu);
            waitUntil(lock, std::min(full, deadline));
            if (now() < full || board.sendingSince) return SOAPY_SDR_TIMEOUT;
            bufferEnd = position + mtu;
        }
        samples.resize(std::min<std::uint64_t>(wanted, bufferEnd - position));
        if (samples.empty()) return 0;
        antenna.listen(timeOf(position), timeOf(position + samples.size()), timeOf(0), samples);
        const float gain = board.amplitude(SOAPY_SDR_RX);
        if (board.options.trueLevels) addConverterNoise(gain);
        format.store(samples, gain, buffer);
        stamp(flags, timeNs);
        position += samples.size();
        return static_cast<int>(samples.size());
    }

private:
    static constexpr double LOSS_SECONDS = 0.25, CONVERTER_NOISE_DBFS = -70;
    static constexpr std::size_t STALE_BUFFERS = 32;

    // It comes after the amplifiers, so too little gain buries a weak signal.
    void addConverterNoise(float gain) {
        Samples noise(samples.size());
        converterNoise.fill(noise);
        for (std::size_t n = 0; n < samples.size(); n++) samples[n] += noise[n] / gain;
    }

    double ticksOf(std::uint64_t sample) const { return *origin + sample / rate; }
    double timeOf(std::uint64_t sample) const { return board.oscillator.timeOf(ticksOf(sample)); }

    void skipTo(double ticks) {
        position = bufferEnd = std::llround(std::max(0.0, ticks - *origin) * rate);
    }

    void lose() {
        board.journal.note("lose", LOSS_SECONDS);
        skipTo(ticksOf(position) + LOSS_SECONDS);
    }

    void stamp(int &flags, long long &timeNs) {
        if (!board.model.stampsSamples()) return;
        flags |= SOAPY_SDR_HAS_TIME;
        board.latestStamp = board.clock.nanosecondsAt(ticksOf(position));
        // An RTL-SDR counts the bytes of the buffers before this one.
        if (board.model.is(Family::RtlSdr)) {
            board.latestStamp = std::llround((position + bufferEnd - mtu) / rate * 1e9);
        }
        const bool faulty = position >= board.options.faultAfter;
        const auto has = [&](Fault fault) { return faulty && board.faults.has(fault); };
        if (has(Fault::DoubledTime)) reported = 2 * board.latestStamp - lastSound;
        else if (has(Fault::ZeroTime)) reported = 0;
        else if (!has(Fault::FrozenTime)) reported = lastSound = board.latestStamp;
        timeNs = reported;
    }

    bool isUnplugged(Family family) const {
        return board.faults.has(Fault::Unplugged) && board.model.is(family);
    }

    std::optional<int> misbehave(Lock &lock, std::size_t wanted, double deadline) {
        static const std::pair<Fault, int> lasting[] = {
            {Fault::Overflows, SOAPY_SDR_OVERFLOW},
            {Fault::Timeouts, SOAPY_SDR_TIMEOUT},
            {Fault::EmptyReads, 0},
            {Fault::StreamError, SOAPY_SDR_STREAM_ERROR},
            {Fault::Corruption, SOAPY_SDR_CORRUPTION},
            {Fault::NotSupported, SOAPY_SDR_NOT_SUPPORTED},
            {Fault::TimeError, SOAPY_SDR_TIME_ERROR},
            {Fault::Underflow, SOAPY_SDR_UNDERFLOW},
            {Fault::UnknownError, -99},
        };
        auto &faults = board.faults;
        if (faults.take(Fault::SilentLoss)) lose();
        if (faults.take(Fault::Overflow)) {
            lose();
            if (board.model.reportsOverflow()) return SOAPY_SDR_OVERFLOW;
        }
        for (const auto &[fault, status] : lasting) {
            if (faults.has(fault)) return status;
        }
        if (faults.has(Fault::Overcount)) return static_cast<int>(wanted + 1);
        if (faults.has(Fault::Abort)) std::abort();
        board.hangOn(Fault::HangInRead, lock);
        if (faults.has(Fault::Throw) || isUnplugged(Family::Uhd)) {
            throw std::runtime_error("usb transfer failed");
        }
        if (isUnplugged(Family::Pluto)) return SOAPY_SDR_TIMEOUT;
        if (isUnplugged(Family::BladeRf)) return SOAPY_SDR_STREAM_ERROR;
        if (faults.has(Fault::Silence) || faults.has(Fault::Unplugged)) {
            waitUntil(lock, deadline);
            return SOAPY_SDR_TIMEOUT;
        }
        return std::nullopt;
    }

    Board &board;
    Antenna antenna;
    Format format;
    double rate;
    std::optional<double> origin;
    Noise converterNoise{CONVERTER_NOISE_DBFS};
    std::optional<std::uint64_t> staleEnd;
    std::uint64_t position = 0, bufferEnd = 0;
    long long reported = 0, lastSound = 0;
    Samples samples;
};
