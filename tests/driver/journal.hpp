// Notes what happens to the radio, a line at a time, for a test to read.
#pragma once

#include <unistd.h>

#include <fstream>
#include <iomanip>
#include <mutex>
#include <string>

class Journal {
public:
    // With an empty path, nothing is written.
    explicit Journal(const std::string &path) : file(path, std::ios::app) {
        file << std::setprecision(16);
    }

    template <typename... Details>
    void note(const char *event, const Details &...details) {
        const std::lock_guard lock(mutex);
        file << event;
        ((file << ' ' << details), ...);
        file << std::endl;
    }

    // Stands in for a driver call that never returns.
    [[noreturn]] void hang() {
        note("hang");
        for (;;) pause();
    }

private:
    std::mutex mutex;
    std::ofstream file;
};
