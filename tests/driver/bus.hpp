// The boards that are plugged in, and which of them some arguments mean.
#pragma once

#include <fstream>
#include <optional>

#include "model.hpp"
#include "options.hpp"

struct Plug {
    std::string serial, uri;
};

inline std::vector<Plug> plugs(const Options &options) {
    if (options.bus.empty()) return {{modelNamed(options.model).serial, "usb:1.4.5"}};
    std::vector<Plug> all;
    std::ifstream words(options.bus);
    for (Plug plug; words >> plug.serial >> plug.uri;) all.push_back(plug);
    return all;
}

// Pluto's driver knows boards only by their USB address, and the others by their serial.
inline SoapySDR::KwargsList search(const Options &options) {
    const bool isPluto = modelNamed(options.model).is(Family::Pluto);
    const auto key = isPluto ? "uri" : "serial";
    SoapySDR::KwargsList found;
    for (const auto &plug : plugs(options)) {
        const auto &name = isPluto ? plug.uri : plug.serial;
        if (argument(options.args, key, name) != name) continue;
        found.push_back(options.args);
        if (!name.empty()) found.back()[key] = name;
    }
    return found;
}

// The board that opens. libiio takes a bare "usb:" for the only one.
inline std::optional<Plug> plugFor(const Options &options) {
    const auto all = plugs(options);
    const bool isPluto = modelNamed(options.model).is(Family::Pluto);
    if (isPluto && argument(options.args, "uri") == "usb:" && all.size() == 1) return all[0];
    for (const auto &plug : all) {
        const auto &name = isPluto ? plug.uri : plug.serial;
        if (argument(options.args, isPluto ? "uri" : "serial", name) == name) return plug;
    }
    return std::nullopt;
}
