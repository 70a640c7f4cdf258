// The air that processes share: a file with a count, and a ring of the latest emissions.
//
// A sender says when each emission begins, usually ahead of time, and every receiver works out for
// itself what it hears. So there is no server, and radios may differ in rate and frequency.
#pragma once

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <list>
#include <stdexcept>

#include "signal.hpp"

struct Emission {
    static constexpr std::size_t CAPACITY = 1024;

    std::uint64_t sender;
    double start, rate;    // in true time
    double tunedHz;        // what the sender was asked for
    double errorHz;        // how far its oscillator is from that...
    double errorCycles;    // ...and the phase that it has gained by the start
    double lossDb;         // of the sender's attenuator
    std::uint64_t count;   // 0 withdraws what the sender has announced from `start` on
    Sample samples[CAPACITY];

    double end() const { return start + (count + SINC_TAPS) / rate; }
};

class Air {
public:
    // With an empty path, nothing is heard and what is sent is lost.
    explicit Air(const std::string &path) {
        if (path.empty()) return;
        file = open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        if (file < 0) throw std::runtime_error("cannot open the air " + path);
        seen = announced();
    }

    Air(const Air &) = delete;

    ~Air() {
        if (file >= 0) close(file);
    }

    // The count moves last, so a sender that is killed midway leaves nothing half written.
    void announce(const Emission &emission) {
        if (file < 0) return;
        flock(file, LOCK_EX);
        const std::uint64_t index = announced(), next = index + 1;
        const bool written = pwrite(file, &emission, sizeof emission, placeOf(index)) > 0 &&
                             pwrite(file, &next, sizeof next, 0) > 0;
        flock(file, LOCK_UN);
        if (!written) throw std::runtime_error("cannot write to the air");
    }

    // The emissions that are not over by `time`, which must not go back.
    const std::list<Emission> &since(double time) {
        const auto count = announced();
        if (count > seen + RING / 2) seen = count - RING / 2;
        for (Emission next; seen < count; seen++) {
            if (pread(file, &next, sizeof next, placeOf(seen)) != sizeof next) break;
            if (next.count > 0) current.push_back(next);
            else withdraw(next.sender, next.start);
        }
        current.remove_if([&](const Emission &emission) { return emission.end() < time; });
        return current;
    }

private:
    static constexpr std::uint64_t RING = 2048;

    static off_t placeOf(std::uint64_t index) { return 8 + index % RING * sizeof(Emission); }

    std::uint64_t announced() const {
        std::uint64_t count = 0;
        return file >= 0 && pread(file, &count, sizeof count, 0) == sizeof count ? count : 0;
    }

    void withdraw(std::uint64_t sender, double time) {
        current.remove_if([&](const Emission &emission) {
            return emission.sender == sender && emission.start >= time;
        });
    }

    int file = -1;
    std::uint64_t seen = 0;
    std::list<Emission> current;
};
