// What can go wrong, and when it does.
//
// Faults come from the `fault` argument, and from the words in the `control` file. A device keeps
// each one that it has seen until it is closed, as a wedged driver does. While the file stays,
// every newly opened device gets them too; with the word "once", the first to see it removes it.
#pragma once

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <map>
#include <set>
#include <sstream>
#include <stdexcept>

#include "clock.hpp"
#include "options.hpp"

enum class Fault {
    Absent,        // opening prints a complaint and fails
    Unplugged,     // as Absent, and an open device does what its model does on an unplug
    Overflow,      // loses a quarter of a second, once; reported if the model reports overflows
    SilentLoss,    // the same, never reported
    Overflows,     // every read reports an overflow, at once
    Silence,       // every read times out, after waiting
    Timeouts,      // every read times out, at once
    EmptyReads,    // every read returns 0, at once
    StreamError,   // every read fails with this code...
    Corruption,
    NotSupported,
    TimeError,
    Underflow,
    UnknownError,  // ...or with one that SoapySDR does not define
    Throw,         // every read throws
    Overcount,     // a read claims more samples than were asked for
    Abort,         // a read aborts the process
    AbortInClose,
    HangInOpen,
    HangInRead,
    HangInWrite,
    HangInDeactivate,
    HangInClose,
    DoubledTime,   // timestamps advance at twice the rate
    FrozenTime,    // timestamps stop
    ZeroTime,
    NoPps,         // no pulse reaches the PPS input
    NoReference,   // no 10 MHz reaches the reference input, for as long as the file says so
    SlowWrites,    // a timed burst reaches the device after its time
    NoStatus,      // the transmit status never says anything
    EmptyWrites,   // every write takes nothing
    WriteError,    // every write fails
};

inline Fault parseFault(const std::string &name) {
    static const std::map<std::string, Fault> faults = {
        {"absent", Fault::Absent},
        {"unplugged", Fault::Unplugged},
        {"overflow", Fault::Overflow},
        {"silent_loss", Fault::SilentLoss},
        {"overflows", Fault::Overflows},
        {"silence", Fault::Silence},
        {"timeouts", Fault::Timeouts},
        {"empty_reads", Fault::EmptyReads},
        {"stream_error", Fault::StreamError},
        {"corruption", Fault::Corruption},
        {"not_supported", Fault::NotSupported},
        {"time_error", Fault::TimeError},
        {"underflow", Fault::Underflow},
        {"unknown_error", Fault::UnknownError},
        {"throw", Fault::Throw},
        {"overcount", Fault::Overcount},
        {"abort", Fault::Abort},
        {"abort_in_close", Fault::AbortInClose},
        {"hang_in_open", Fault::HangInOpen},
        {"hang_in_read", Fault::HangInRead},
        {"hang_in_write", Fault::HangInWrite},
        {"hang_in_deactivate", Fault::HangInDeactivate},
        {"hang_in_close", Fault::HangInClose},
        {"doubled_time", Fault::DoubledTime},
        {"frozen_time", Fault::FrozenTime},
        {"zero_time", Fault::ZeroTime},
        {"no_pps", Fault::NoPps},
        {"no_reference", Fault::NoReference},
        {"slow_writes", Fault::SlowWrites},
        {"no_status", Fault::NoStatus},
        {"empty_writes", Fault::EmptyWrites},
        {"write_error", Fault::WriteError},
    };
    const auto found = faults.find(name);
    if (found == faults.end()) throw std::runtime_error("the test radio has no fault " + name);
    return found->second;
}

class Faults {
public:
    explicit Faults(const Options &options) : control(options.control) {
        auto names = options.fault;
        std::replace(names.begin(), names.end(), '+', ' ');
        std::istringstream words(names);
        for (std::string word; words >> word;) present.insert(parseFault(word));
        refresh();
    }

    // Looks at the control file, unless it did a moment ago.
    void refresh() {
        if (control.empty() || now() < nextLook) return;
        nextLook = now() + 0.02;
        std::ifstream words(control);
        if (words) present.erase(Fault::NoReference);
        for (std::string word; words >> word;) {
            if (word == "once") std::remove(control.c_str());
            else present.insert(parseFault(word));
        }
    }

    bool has(Fault fault) const { return present.count(fault) != 0; }

    // For the faults that happen once.
    bool take(Fault fault) { return present.erase(fault) != 0; }

private:
    std::string control;
    std::set<Fault> present;
    double nextLook = 0;
};
