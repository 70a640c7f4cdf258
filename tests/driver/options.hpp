// The test radio's device arguments.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <string>

inline std::string argument(const SoapySDR::Kwargs &args, const std::string &key,
                            const std::string &otherwise = "") {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : found->second;
}

struct Options {
    SoapySDR::Kwargs args;

    // Whose behaviour to take on; model.hpp lists the names.
    std::string model = argument(args, "model", "plain");
    // A file with a serial and a USB address for each board that is plugged in; else there is one.
    std::string bus = argument(args, "bus");
    // Levels hold at the middle of its receive gain and at full power, and its converter has noise.
    // Otherwise they hold at the gains that it starts with, so that any two models hear each other.
    bool trueLevels = args.count("true_levels") != 0;
    // The only sample rate that it gives; 0 for what the model makes of the request.
    double rate = number("rate", 0);
    // How fast its oscillator runs, and how that changes. It drives carrier and sample clock.
    double ppm = number("ppm", 0);
    double ppmPerSecond = number("ppm_per_s", 0);

    // A file that is the air: radios that name the same one hear each other.
    std::string air = argument(args, "air");
    // The attenuator between this radio and the air. A link loses that of both ends.
    double lossDb = number("loss_db", 15);
    // The loss from its transmitter to its own receiver.
    double leakDb = number("leak_db", 10);
    // Noise power in each sample.
    double noiseDbfs = number("noise_dbfs", air.empty() ? -200 : -40);

    // cf32 samples at the radio's rate, played in a loop from the first activation on.
    std::string file = argument(args, "file");
    // The file's centre frequency; 0 for wherever the radio is tuned.
    double fileHz = number("file_hz", 0);
    double fileGainDb = number("file_gain_db", 0);
    // Noise that belongs to the file and takes its gain, but is drawn afresh in each loop.
    double fileNoiseDbfs = number("file_noise_dbfs", -200) + fileGainDb;

    // How far a reader may lag before it overflows. By default load loses no samples.
    double queueSeconds = number("queue_s", 1e9);
    // The most samples that a write takes; 0 for the model's MTU.
    std::size_t accept = static_cast<std::size_t>(number("accept", 0));

    // Faults that it has whenever it is opened, joined by '+'; faults.hpp lists them.
    std::string fault = argument(args, "fault");
    // The samples that pass before those affect reading.
    std::uint64_t faultAfter = static_cast<std::uint64_t>(number("fault_after", 0));
    // A file to write faults to while the radio runs.
    std::string control = argument(args, "control");

    // Where to note the calls that the radio gets, and what it radiates.
    std::string journal = argument(args, "journal");
    // Prints to standard output on every read.
    bool chatty = args.count("chatty") != 0;

    double number(const std::string &key, double otherwise) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }
};
