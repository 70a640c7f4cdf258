// Each board's amplifiers, ports and filters, and how they are set when its driver has opened it.
#pragma once

#include <SoapySDR/Types.hpp>
#include <algorithm>
#include <string>
#include <vector>

struct Stage {
    std::string name;
    double least, most, start;
};

// One direction of a board.
struct Frontend {
    std::vector<Stage> stages;
    // The overall gain that the driver names when every stage is at its least.
    double lowestDb;
    // The first is the one that it starts on.
    std::vector<std::string> antennas;
    // The widths of its analogue filter, and the one that it starts with; 0 to follow the rate.
    SoapySDR::RangeList filters;
    double startFilter;
    bool startsWithAgc = false;
    // Its stages' numbers are reductions.
    bool reduces = false;

    const Stage *stage(const std::string &name) const {
        const auto isIt = [&](const Stage &stage) { return stage.name == name; };
        const auto found = std::find_if(stages.begin(), stages.end(), isIt);
        return found == stages.end() ? nullptr : &*found;
    }

    // The narrowest filter that is wide enough.
    double filterFor(double wanted) const {
        for (const auto &range : filters) {
            if (wanted <= range.maximum()) return std::max(wanted, range.minimum());
        }
        return filters.empty() ? wanted : filters.back().maximum();
    }
};

struct Frontends {
    Frontend rx, tx;
};

namespace frontends {

inline SoapySDR::RangeList megahertz(std::initializer_list<double> widths) {
    SoapySDR::RangeList points;
    for (const double width : widths) points.emplace_back(width * 1e6, width * 1e6);
    return points;
}

inline const Frontends PLAIN = {
    {{{"LNA", 0, 30, 15}, {"VGA", 0, 30, 15}}, 0, {"RX2", "TX/RX"}, {}, 0},
    {{{"PAD", 0, 40, 30}}, 0, {"TX/RX"}, {}, 0},
};

inline const Frontends RTL_SDR = {{{{"TUNER", 0, 49.6, 0}}, 0, {"RX"}, {}, 0}, {}};

inline const Frontends SDRPLAY = {
    {{{"IFGR", 20, 59, 50}, {"RFGR", 0, 9, 0}}, 0, {"RX"}, megahertz({0.2, 0.3, 0.6, 1.536, 5, 8}),
     0, true, true},
    {},
};

inline const auto MAX2837_FILTERS = megahertz({1.75, 2.5, 3.5, 5, 6, 7, 8, 10, 14, 20, 28});
inline const Frontends HACKRF = {
    {{{"LNA", 0, 40, 16}, {"AMP", 0, 14, 0}, {"VGA", 0, 62, 16}}, 0, {"TX/RX"}, MAX2837_FILTERS, 0},
    {{{"VGA", 0, 47, 0}, {"AMP", 0, 14, 0}}, 0, {"TX/RX"}, MAX2837_FILTERS, 0},
};

// This and the bladeRF 2 start with only 10 dB of attenuation.
inline const Frontends PLUTO = {
    {{{"PGA", 0, 73, 71}}, 0, {"A_BALANCED"}, {{0.2e6, 56e6}}, 18e6},
    {{{"PGA", 0, 89, 79}}, 0, {"A"}, {{0.2e6, 40e6}}, 18e6},
};

inline const Frontends BLADERF_2 = {
    {{{"full", -4, 71, 71}}, -15, {"RX"}, {{0.2e6, 56e6}}, 18e6, true},
    {{{"dsa", -89.75, 0, -10}}, -23.75, {"TX"}, {{0.2e6, 56e6}}, 18e6},
};

inline const Frontends B200 = {
    {{{"PGA", 0, 76, 0}}, 0, {"RX2", "TX/RX"}, {{0.2e6, 56e6}}, 56e6},
    {{{"PGA", 0, 89.75, 0}}, 0, {"TX/RX"}, {{0.2e6, 56e6}}, 56e6},
};

inline const auto LMS6002_FILTERS = megahertz({1.5, 1.75, 2.5, 2.75, 3, 5, 7, 10, 14, 20, 28});
inline const Frontends BLADERF_1 = {
    {{{"lna", 0, 6, 6}, {"rxvga1", 5, 30, 30}, {"rxvga2", 0, 30, 3}}, -1, {"RX"},
     LMS6002_FILTERS, 28e6},
    {{{"txvga1", -35, -4, -14}, {"txvga2", 0, 25, 0}}, 17, {"TX"}, LMS6002_FILTERS, 28e6},
};

inline Frontends lime(std::vector<std::string> rxPorts, std::vector<std::string> txPorts) {
    return {
        {{{"TIA", 0, 12, 9}, {"LNA", 0, 30, 30}, {"PGA", -12, 19, -7}}, -12, std::move(rxPorts),
         {{1.4e6, 130e6}}, 0},
        {{{"PAD", 0, 52, 0}, {"IAMP", -12, 12, 0}}, -12, std::move(txPorts), {{5e6, 130e6}}, 0},
    };
}

// The Mini's driver picks its ports by frequency; these are the ones below 1.7 GHz.
inline const Frontends LIME_MINI = lime({"LNAW", "LNAH", "LNAL_NC"}, {"BAND2", "BAND1"});
inline const Frontends LIME_USB = lime({"LNAL", "LNAH", "LNAW"}, {"BAND1", "BAND2"});

}  // namespace frontends
