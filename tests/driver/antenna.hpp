// What reaches a receiver: noise, a recording that loops, and the shared air.
#pragma once

#include <filesystem>
#include <fstream>

#include "board.hpp"

class Antenna {
public:
    explicit Antenna(Board &board) : board(board), noise(noiseDbfs(board.options)) {
        const auto &path = board.options.file;
        if (path.empty()) return;
        loop.resize(std::filesystem::file_size(path) / sizeof(Sample));
        std::ifstream file(path, std::ios::binary);
        file.read(reinterpret_cast<char *>(loop.data()), loop.size() * sizeof(Sample));
        if (!file || loop.empty()) throw std::runtime_error("no samples in " + path);
    }

    // Fills `samples` with what arrives from `begin` to `end`, in true time.
    void listen(double begin, double end, double loopStart, Samples &samples) {
        const double tunedHz = board.tunedHz(SOAPY_SDR_RX);
        const double gained = board.oscillator.gained(begin);
        const double error = (board.oscillator.gained(end) - gained) / (end - begin);
        window = {begin, end, (end - begin) / samples.size(), tunedHz, tunedHz * error, tunedHz * gained};
        noise.fill(samples);
        if (!loop.empty()) addLoop(loopStart, samples);
        for (const auto &emission : board.air.since(begin)) add(emission, samples);
    }

private:
    struct Window {
        double begin, end, period, tunedHz, errorHz, errorCycles;
    };

    static double noiseDbfs(const Options &options) {
        return 20 * std::log10(std::hypot(amplitudeOf(options.noiseDbfs), amplitudeOf(options.fileNoiseDbfs)));
    }

    // From a perfect transmitter on `tunedHz`.
    Path pathFrom(double start, double rate, double tunedHz, double lossDb) const {
        const double apartHz = tunedHz - window.tunedHz;
        return {(window.begin - start) * rate, window.period * rate,
                apartHz * window.begin - window.errorCycles,
                (apartHz - window.errorHz) * window.period, amplitudeOf(-lossDb)};
    }

    static bool isInBand(const Path &path) { return std::abs(path.cyclesStep) < 0.5; }

    void addLoop(double start, Samples &samples) const {
        const auto &options = board.options;
        const double tunedHz = options.fileHz != 0 ? options.fileHz : window.tunedHz;
        auto path = pathFrom(start, board.chains[SOAPY_SDR_RX].rate, tunedHz, -options.fileGainDb);
        if (!isInBand(path)) return;
        const double length = loop.size(), reach = samples.size() * path.step + SINC_TAPS;
        path.position = std::fmod(path.position, length) + length;
        for (; path.position + reach > 0; path.position -= length) {
            propagate(loop.data(), loop.size(), path, samples);
        }
    }

    void add(const Emission &emission, Samples &samples) const {
        const bool isOurs = emission.sender == board.identity;
        const double lossDb = isOurs ? board.options.leakDb : emission.lossDb + board.options.lossDb;
        auto path = pathFrom(emission.start, emission.rate, emission.tunedHz, lossDb);
        path.cycles += emission.errorCycles + emission.errorHz * (window.begin - emission.start);
        path.cyclesStep += emission.errorHz * window.period;
        if (isInBand(path)) propagate(emission.samples, emission.count, path, samples);
    }

    Board &board;
    Noise noise;
    Samples loop;
    Window window{};
};
