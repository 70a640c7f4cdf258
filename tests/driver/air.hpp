// What the antenna picks up: a recording that loops, whether or not anyone listens.
#pragma once

#include <complex>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <vector>

using Sample = std::complex<float>;

class Air {
public:
    // With an empty path, the air is silent.
    explicit Air(const std::string &path) : loop(1) {
        if (path.empty()) return;
        loop.resize(std::filesystem::file_size(path) / sizeof(Sample));
        std::ifstream file(path, std::ios::binary);
        file.read(reinterpret_cast<char *>(loop.data()), loop.size() * sizeof(Sample));
        if (!file || loop.empty()) throw std::runtime_error("no samples in " + path);
    }

    void listen(std::uint64_t first, Sample *out, std::size_t count) const {
        for (std::size_t n = 0; n < count; n++) out[n] = loop[(first + n) % loop.size()];
    }

private:
    std::vector<Sample> loop;
};
