// The one board on a stub's USB bus. It is the directory that ROLLCALL_STUB_BOARD names:
//
//   air.cf32   what its antenna hears, in a loop, at whatever rate and frequency it is set to
//   control    holds "unplugged" while it is
//   journal    gets a line for each call that changes it
//   sent.cs8   gets the samples that it transmits
#pragma once

#include <fcntl.h>
#include <sys/file.h>

#include <atomic>
#include <cstdlib>

#include "../driver/journal.hpp"

// Of libusb, which both libraries let through.
constexpr int USB_NO_DEVICE = -4, USB_BUSY = -6;

inline std::string boardFile(const std::string &name) {
    const char *directory = std::getenv("ROLLCALL_STUB_BOARD");
    return directory ? directory + ("/" + name) : "";
}

inline bool isPluggedIn() {
    if (boardFile("control").empty()) return false;
    std::string word;
    std::ifstream(boardFile("control")) >> word;
    return word != "unplugged";
}

class UsbHandle {
public:
    UsbHandle() = default;
    UsbHandle(const UsbHandle &) = delete;
    ~UsbHandle() { close(directory); }

    // As with a USB interface, one handle has it at a time, until it is closed or its process ends.
    bool claim() { return flock(directory, LOCK_EX | LOCK_NB) == 0; }

    // A board that comes back has a new address, so a handle that has lost it stays dead.
    bool isLost() {
        if (!isPluggedIn()) lost = true;
        return lost;
    }

    // A control transfer. Tells whether it reached the board.
    template <typename... Details>
    bool control(const char *request, const Details &...details) {
        if (isLost()) return false;
        journal.note(request, details...);
        return true;
    }

    Journal journal{boardFile("journal")};

private:
    const int directory = open(boardFile(".").c_str(), O_RDONLY | O_CLOEXEC);
    std::atomic<bool> lost = false;
};
