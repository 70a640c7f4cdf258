// The transmit stream: decides when, and whether, written samples reach the air.
#pragma once

#include <SoapySDR/Errors.h>

#include <deque>

#include "board.hpp"

class Transmitter {
public:
    Transmitter(Board &board, Format format, const SoapySDR::Kwargs &args)
        : board(board),
          model(board.model),
          format(std::move(format)),
          dropsOnePacket(model.is(Family::Lime) ||
                         (model.is(Family::Uhd) && argument(args, "underflow_policy") != "next_burst")) {}

    int write(Lock &lock, const void *buffer, std::size_t offered, int flags, long long timeNs,
              double deadline) {
        if (const auto status = misbehave(lock)) return *status;
        if (offered == 0 && model.is(Family::Uhd)) return SOAPY_SDR_TIMEOUT;
        if (model.is(Family::HackRf)) switchOn();
        const bool timed = (flags & SOAPY_SDR_HAS_TIME) && model.hasDeviceTime();
        if (timed && !beginAt(lock, timeNs)) return SOAPY_SDR_TIME_ERROR;
        if (!inTimedBurst && !waitForRoom(lock, deadline)) return SOAPY_SDR_TIMEOUT;

        const auto limit = board.options.accept != 0 ? board.options.accept : model.mtu;
        const auto samples = format.load(buffer, std::min(offered, limit));
        const bool ends = (flags & SOAPY_SDR_END_BURST) && samples.size() == offered;
        board.journal.note("write", samples.size(), flags & SOAPY_SDR_HAS_TIME ? "timed" : "untimed",
                           ends ? "end" : "more");
        if (!dropping) held.insert(held.end(), samples.begin(), samples.end());
        send(held.size() - held.size() % model.txBuffer());
        if (ends && !model.is(Family::HackRf)) endBurst();
        if (dropping && dropsOnePacket) dropping = inTimedBurst = false;
        return static_cast<int>(samples.size());
    }

    int readStatus(Lock &lock, int &flags, long long &timeNs, double deadline) {
        if (!model.hasDeviceTime() && !model.is(Family::HackRf)) return SOAPY_SDR_NOT_SUPPORTED;
        while (reports.empty() || reports.front().ticks > board.ticks()) {
            if (now() >= deadline) return SOAPY_SDR_TIMEOUT;
            waitUntil(lock, std::min(deadline, now() + 0.005));
        }
        const auto report = reports.front();
        reports.pop_front();
        flags = SOAPY_SDR_HAS_TIME | (report.status == 0 ? SOAPY_SDR_END_BURST : 0);
        timeNs = board.clock.nanosecondsAt(report.ticks);
        return report.status;
    }

    void deactivate() {
        board.isTxActive = false;
        if (model.is(Family::Pluto)) endBurst();
        if (board.sendingSince) switchOff();
    }

    // A HackRF starts by sending four transfers of zeros, and always has four in flight.
    void switchOn() {
        if (board.sendingSince) return;
        board.journal.note("switch", "tx");
        board.sendingSince = board.ticks();
        cursor = *board.sendingSince + IN_FLIGHT * bufferSeconds();
    }

    // When a HackRF's driver will have handed its last buffer to USB.
    double queueEmptyAt() const { return board.oscillator.timeOf(cursor - IN_FLIGHT * bufferSeconds()); }

    // Whatever has not left the antenna is lost.
    void switchOff() {
        board.sendingSince.reset();
        cursor = board.ticks();
        if (signalEnd > now()) board.journal.note("cut", signalEnd - now());
        signalEnd = 0;
        board.air.announce(emissionAt(cursor));
    }

private:
    static constexpr int IN_FLIGHT = 4, QUEUED_BUFFERS = 15;
    // What a bladeRF's buffer of 4096 holds beside its headers. It fills the last with zeros.
    static constexpr std::size_t PADDED = 4064;
    static constexpr double LATENCY_SECONDS = 0.5e-3;

    struct Report {
        double ticks;
        int status;
    };

    double rate() const { return board.chains[SOAPY_SDR_TX].rate; }
    double bufferSeconds() const { return model.mtu / rate(); }

    std::optional<int> misbehave(Lock &lock) {
        board.hangOn(Fault::HangInWrite, lock);
        if (board.faults.has(Fault::EmptyWrites)) return 0;
        if (board.faults.has(Fault::WriteError) || board.faults.has(Fault::Unplugged)) {
            // Pluto's driver returns a log level by mistake, which reads as three samples sent.
            return model.is(Family::Pluto) ? 3 : SOAPY_SDR_STREAM_ERROR;
        }
        return std::nullopt;
    }

    void report(double ticks, int status) {
        if (board.faults.has(Fault::NoStatus)) return;
        if (reports.size() == 1000) reports.pop_front();
        reports.push_back({ticks, status});
    }

    // False if the write itself fails. Otherwise a late burst is taken, and dropped. A bladeRF refuses
    // only one that begins within the last, and sends any other as soon as it can.
    bool beginAt(Lock &lock, long long timeNs) {
        if (model.is(Family::Lime) && timeNs <= 0) return false;
        const double ticks = board.clock.ticksOf(timeNs);
        if (inTimedBurst && std::abs(ticks - cursor - held.size() / rate()) < 0.5 / rate()) return true;
        if (board.faults.has(Fault::SlowWrites)) waitUntil(lock, board.oscillator.timeOf(ticks));
        const bool late = ticks < std::max(board.ticks() + LATENCY_SECONDS, cursor - 1 / rate());
        if (late) board.journal.note("late");
        if (model.is(Family::BladeRf) && ticks < cursor - 1 / rate()) return false;
        dropping = late && !model.is(Family::BladeRf);
        if (dropping) report(board.ticks(), SOAPY_SDR_TIME_ERROR);
        else cursor = ticks;
        return inTimedBurst = true;
    }

    bool waitForRoom(Lock &lock, double deadline) {
        const double room = board.oscillator.timeOf(cursor - QUEUED_BUFFERS * bufferSeconds());
        if (room > now()) waitUntil(lock, std::min(room, deadline));
        return room <= now();
    }

    void endBurst() {
        if (model.is(Family::Pluto) && !held.empty()) held.resize(model.mtu);
        send(held.size());
        const bool acknowledges = model.is(Family::Uhd) || model.is(Family::BladeRf);
        if (acknowledges && !dropping) report(cursor, 0);
        if (model.is(Family::BladeRf)) cursor += (PADDED - burstSamples % PADDED) % PADDED / rate();
        burstSamples = 0;
        inTimedBurst = midBurst = dropping = false;
    }

    // The soonest that samples written now can leave.
    double earliest() const {
        if (!board.sendingSince) return board.ticks() + (inTimedBurst ? 0 : LATENCY_SECONDS);
        const double done = std::floor((board.ticks() - *board.sendingSince) / bufferSeconds());
        return *board.sendingSince + (done + IN_FLIGHT) * bufferSeconds();
    }

    void send(std::size_t count) {
        if (count == 0) return;
        if (const double soonest = earliest(); cursor < soonest - 1e-9) {
            if (midBurst && !board.sendingSince) {
                board.journal.note("underflow");
                report(cursor, SOAPY_SDR_UNDERFLOW);
            }
            cursor = soonest;
        }
        radiate(count);
        held.erase(held.begin(), held.begin() + count);
        cursor += count / rate();
        burstSamples += count;
        midBurst = true;
    }

    // Padding costs the listeners nothing, as only what lies between the zeros is announced.
    void radiate(std::size_t end) {
        std::size_t begin = 0;
        while (begin < end && held[begin] == Sample()) begin++;
        while (begin < end && held[end - 1] == Sample()) end--;
        if (begin == end) return;
        const float gain = board.amplitude(SOAPY_SDR_TX);
        const double leaves = cursor + model.loopDelaySeconds(rate());
        float peak = 0;
        for (auto first = begin; first < end; first += Emission::CAPACITY) {
            auto emission = emissionAt(leaves + first / rate());
            emission.count = std::min(Emission::CAPACITY, end - first);
            for (std::size_t n = 0; n < emission.count; n++) {
                peak = std::max(peak, std::norm(held[first + n]));
                emission.samples[n] = held[first + n] * gain;
            }
            board.air.announce(emission);
        }
        const double start = board.oscillator.timeOf(leaves + begin / rate());
        signalEnd = start + (end - begin) / rate();
        board.journal.note("radiate", board.clock.unixTime(start), signalEnd - start, std::sqrt(peak),
                           board.chains[SOAPY_SDR_TX].decibelsOverMost());
    }

    Emission emissionAt(double ticks) const {
        const double start = board.oscillator.timeOf(ticks), error = board.oscillator.errorAt(start);
        const double tunedHz = board.tunedHz(SOAPY_SDR_TX);
        return {board.identity, start, rate() * (1 + error), tunedHz, tunedHz * error,
                tunedHz * board.oscillator.gained(start), board.options.lossDb, 0, {}};
    }

    Board &board;
    const Model &model;
    Format format;
    bool dropsOnePacket;   // the rest of a late burst leaves at once
    Samples held;          // written, and waiting for a buffer to fill
    std::size_t burstSamples = 0;
    double cursor = 0;     // the ticks at which what has been sent ends
    double signalEnd = 0;  // the same in true time, without padding
    bool inTimedBurst = false, midBurst = false, dropping = false;
    std::deque<Report> reports;
};
