// The test radio's device arguments.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <map>
#include <string>

enum class Fault {
    None,
    Absent,       // opening prints a complaint and fails
    Overflow,     // loses a quarter of a second, once
    Overflows,    // every read reports an overflow, at once
    Timeouts,     // every read times out, at once
    EmptyReads,   // every read returns 0, at once
    StreamError,  // every read fails
    Overcount,    // a read claims more samples than were asked for
    Abort,        // a read aborts the process
    HangInOpen,
    HangInRead,
    HangInClose,
};

inline std::string argument(const SoapySDR::Kwargs &args, const std::string &key,
                            const std::string &otherwise = "") {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : found->second;
}

inline Fault parseFault(const std::string &name) {
    static const std::map<std::string, Fault> faults = {
        {"", Fault::None},
        {"absent", Fault::Absent},
        {"overflow", Fault::Overflow},
        {"overflows", Fault::Overflows},
        {"timeouts", Fault::Timeouts},
        {"empty_reads", Fault::EmptyReads},
        {"stream_error", Fault::StreamError},
        {"overcount", Fault::Overcount},
        {"abort", Fault::Abort},
        {"hang_in_open", Fault::HangInOpen},
        {"hang_in_read", Fault::HangInRead},
        {"hang_in_close", Fault::HangInClose},
    };
    return faults.at(name);
}

struct Options {
    std::string file;     // cf32 samples to play in a loop; silence if not given
    std::string journal;  // where to note the calls that the radio gets
    double rate;          // the only sample rate that it gives; 0 for whichever is asked for
    bool chatty;          // prints to standard output on every read
    Fault fault;
    std::uint64_t faultAfter;  // samples before a fault in reading sets in

    explicit Options(const SoapySDR::Kwargs &args)
        : file(argument(args, "file")),
          journal(argument(args, "journal")),
          rate(std::stod(argument(args, "rate", "0"))),
          chatty(args.count("chatty") != 0),
          fault(parseFault(argument(args, "fault"))),
          faultAfter(std::stoull(argument(args, "fault_after", "0"))) {}
};
