// An eight-bit converter behind a board's amplifiers. It has no filter and no noise of its own.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <random>
#include <vector>

#include "usb.hpp"

class Converter {
public:
    // The gain at which the air has the level that it has in its file.
    static constexpr double UNITY_DB = 30;

    // The noise in I and in Q that the file is heard in: -17 dBFS. It is drawn afresh in each loop.
    static constexpr float NOISE = 0.1f;

    // `zero` is the code of no signal: 0 for two's complement, 127.5 for offset binary.
    explicit Converter(float zero) : zero(zero) {
        std::ifstream file(boardFile("air.cf32"), std::ios::binary);
        for (float part; file.read(reinterpret_cast<char *>(&part), sizeof part);) air.push_back(part);
        if (air.empty()) air = {0, 0};
    }

    // The next samples, I before Q.
    void fill(std::vector<std::uint8_t> &buffer, double gainDb) {
        const auto scale = static_cast<float>(128 * std::pow(10, (gainDb - UNITY_DB) / 20));
        for (auto &code : buffer) {
            const float value = std::clamp((air[position] + noise(random)) * scale, -127.4f, 127.4f);
            code = static_cast<std::uint8_t>(std::lrint(value + zero));
            if (++position == air.size()) position = 0;
        }
    }

private:
    const float zero;
    std::vector<float> air;
    std::size_t position = 0;
    std::minstd_rand random{std::random_device()()};
    std::normal_distribution<float> noise{0, NOISE};
};
