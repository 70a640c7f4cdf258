// Stands in for librtlsdr.so.0, release 0.6, with one dongle on the bus. Its tuner is an R820T,
// or with ROLLCALL_STUB_E4000 set an E4000 as far as its type and its gain go.

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "../driver/clock.hpp"
#include "converter.hpp"

namespace {

constexpr int TUNER_E4000 = 1, TUNER_R820T = 5;
const bool IS_E4000 = std::getenv("ROLLCALL_STUB_E4000") != nullptr;
constexpr int E4000_GAINS[] = {-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420};
constexpr double CRYSTAL_HZ = 28.8e6;
constexpr std::uint32_t DEFAULT_TRANSFER_BYTES = 262144, USB_PACKET_BYTES = 512;
// In tenths of a decibel, as are all gains here.
constexpr int GAINS[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
                         280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};
// The tuner's own gain control is not modelled: it rests here.
constexpr int AUTOMATIC_GAIN = 297;
// The tuner's PLL locks between these.
constexpr std::uint32_t LOWEST_HZ = 24'000'000, HIGHEST_HZ = 1'766'000'000;

enum class Streaming { No, Yes, Cancelled };

// The tuner raises its stages until they give at least what was asked.
int stepFor(int gain) { return *std::lower_bound(std::begin(GAINS), std::end(GAINS) - 1, gain); }

}  // namespace

struct Dongle {
    UsbHandle usb;
    std::atomic<std::uint32_t> frequency = 0, rate = 0;
    std::atomic<int> ppm = 0, askedGain = 0, tunerGain = AUTOMATIC_GAIN;
    std::atomic<Streaming> streaming = Streaming::No;

    int control(const char *request, long value) { return usb.control(request, value) ? 0 : USB_NO_DEVICE; }

    int setTunerGain(const char *request, int value, int gain) {
        if (!usb.control(request, value)) return -1;
        tunerGain = gain;
        return 0;
    }

    // Tells whether the stream lasted until `time`.
    bool streamUntil(double time) {
        while (streaming == Streaming::Yes && !usb.isLost()) {
            if (now() >= time) return true;
            sleepUntil(std::min(time, now() + 0.02));
        }
        return false;
    }
};

#pragma GCC visibility push(default)
extern "C" {

std::uint32_t rtlsdr_get_device_count() { return isPluggedIn(); }

const char *rtlsdr_get_device_name(std::uint32_t index) {
    return index < rtlsdr_get_device_count() ? "Generic RTL2832U OEM" : "";
}

int rtlsdr_get_device_usb_strings(std::uint32_t index, char *maker, char *product, char *serial) {
    if (index >= rtlsdr_get_device_count()) return -2;
    if (maker) std::strcpy(maker, "Realtek");
    if (product) std::strcpy(product, "RTL2838UHIDIR");
    if (serial) std::strcpy(serial, "00000001");
    return 0;
}

int rtlsdr_get_index_by_serial(const char *wanted) {
    char serial[256];
    if (!wanted) return -1;
    if (rtlsdr_get_device_usb_strings(0, nullptr, nullptr, serial) != 0) return -2;
    return std::strcmp(wanted, serial) == 0 ? 0 : -3;
}

int rtlsdr_open(Dongle **opened, std::uint32_t index) {
    if (index >= rtlsdr_get_device_count()) return -1;
    auto dongle = std::make_unique<Dongle>();
    if (!dongle->usb.claim()) {
        std::fprintf(stderr, "usb_claim_interface error %d\n", USB_BUSY);
        return USB_BUSY;
    }
    std::fputs("Found Rafael Micro R820T tuner\n", stderr);
    dongle->usb.journal.note("open", getpid());
    *opened = dongle.release();
    return 0;
}

// It does not end the stream, but waits for that without limit.
int rtlsdr_close(Dongle *dongle) {
    if (!dongle) return -1;
    while (dongle->streaming != Streaming::No) sleepUntil(now() + 1e-3);
    dongle->usb.journal.note("close");
    delete dongle;
    return 0;
}

int rtlsdr_get_tuner_type(Dongle *dongle) { return !dongle ? 0 : IS_E4000 ? TUNER_E4000 : TUNER_R820T; }

int rtlsdr_set_center_freq(Dongle *dongle, std::uint32_t hz) {
    if (!dongle) return -1;
    const bool isLocked = dongle->usb.control("frequency", hz) && hz >= LOWEST_HZ && hz <= HIGHEST_HZ;
    dongle->frequency = isLocked ? hz : 0;
    return isLocked ? 0 : -1;
}

std::uint32_t rtlsdr_get_center_freq(Dongle *dongle) { return dongle ? dongle->frequency.load() : 0; }

// To ask for the correction that it has is an error.
int rtlsdr_set_freq_correction(Dongle *dongle, int ppm) {
    if (!dongle) return -1;
    return dongle->ppm.exchange(ppm) == ppm ? -2 : dongle->control("ppm", ppm);
}

int rtlsdr_get_freq_correction(Dongle *dongle) { return dongle ? dongle->ppm.load() : 0; }

int rtlsdr_set_sample_rate(Dongle *dongle, std::uint32_t wanted) {
    if (!dongle) return -1;
    if (!(wanted > 225'000 && wanted <= 300'000) && !(wanted > 900'000 && wanted <= 3'200'000)) {
        std::fprintf(stderr, "Invalid sample rate: %u Hz\n", wanted);
        return -EINVAL;
    }
    // The resampler divides the crystal by a number with 20 binary places.
    const double rate = CRYSTAL_HZ / (std::floor(CRYSTAL_HZ * 0x1p20 / wanted) / 0x1p20);
    if (rate != wanted) std::fprintf(stderr, "Exact sample rate is: %f Hz\n", rate);
    dongle->rate = static_cast<std::uint32_t>(rate);
    return dongle->control("rate", dongle->rate);
}

std::uint32_t rtlsdr_get_sample_rate(Dongle *dongle) { return dongle ? dongle->rate.load() : 0; }

int rtlsdr_set_tuner_bandwidth(Dongle *dongle, std::uint32_t hz) {
    return dongle ? dongle->control("bandwidth", hz) : -1;
}

int rtlsdr_get_tuner_gains(Dongle *dongle, int *gains) {
    if (!dongle) return -1;
    if (gains) std::copy(std::begin(GAINS), std::end(GAINS), gains);
    return std::size(GAINS);
}

// Manual gain starts from the lowest step.
int rtlsdr_set_tuner_gain_mode(Dongle *dongle, int isManual) {
    return dongle ? dongle->setTunerGain("manual_gain", isManual, isManual ? 0 : AUTOMATIC_GAIN) : -1;
}

// On this tuner it also ends automatic gain.
int rtlsdr_set_tuner_gain(Dongle *dongle, int gain) {
    if (!dongle) return -1;
    if (IS_E4000 && !std::count(std::begin(E4000_GAINS), std::end(E4000_GAINS), gain)) return -1;
    const int status = dongle->setTunerGain("gain", gain, stepFor(gain));
    dongle->askedGain = status == 0 ? gain : 0;
    return status;
}

// What was last asked for, and not the step in use.
int rtlsdr_get_tuner_gain(Dongle *dongle) { return dongle ? dongle->askedGain.load() : 0; }

// Only an E4000 has such stages.
int rtlsdr_set_tuner_if_gain(Dongle *dongle, int, int) { return dongle ? 0 : -1; }

// An R820T has a low intermediate frequency, and so refuses.
int rtlsdr_set_offset_tuning(Dongle *dongle, int) { return dongle ? -2 : -1; }

// These four are noted, and change no sample.
int rtlsdr_set_agc_mode(Dongle *dongle, int on) { return dongle ? dongle->control("digital_agc", on) : -1; }
int rtlsdr_set_testmode(Dongle *dongle, int on) { return dongle ? dongle->control("test_mode", on) : -1; }
int rtlsdr_set_bias_tee(Dongle *dongle, int on) { return dongle ? dongle->control("bias_tee", on) : -1; }
int rtlsdr_set_direct_sampling(Dongle *dongle, int input) {
    return dongle ? dongle->control("direct_sampling", input) : -1;
}

int rtlsdr_reset_buffer(Dongle *dongle) {
    if (!dongle) return -1;
    dongle->usb.control("reset_buffer");
    return 0;
}

// Calls back on the caller's thread, until it is cancelled or the dongle is lost. A caller that
// lags gets its samples late, where a real dongle would drop them once its transfers were full.
int rtlsdr_read_async(Dongle *dongle, void (*callback)(unsigned char *, std::uint32_t, void *),
                      void *context, std::uint32_t /*transfers*/, std::uint32_t bytes) {
    if (!dongle) return -1;
    auto idle = Streaming::No;
    if (!dongle->streaming.compare_exchange_strong(idle, Streaming::Yes)) return -2;
    if (bytes == 0 || bytes % USB_PACKET_BYTES != 0) bytes = DEFAULT_TRANSFER_BYTES;
    std::vector<std::uint8_t> buffer(bytes);
    Converter converter(127.5);
    dongle->usb.journal.note("start_rx", bytes);
    for (double due = now(); dongle->streamUntil(due += bytes / 2.0 / dongle->rate);) {
        converter.fill(buffer, dongle->tunerGain / 10.0);
        if (callback) callback(buffer.data(), bytes, context);
    }
    if (dongle->usb.isLost()) std::fputs("cb transfer status: 5, canceling...\n", stderr);
    dongle->usb.journal.note("stop_rx");
    dongle->streaming = Streaming::No;
    return 0;
}

// A stream that has yet to start is not cancelled.
int rtlsdr_cancel_async(Dongle *dongle) {
    if (!dongle) return -1;
    auto running = Streaming::Yes;
    return dongle->streaming.compare_exchange_strong(running, Streaming::Cancelled) ? 0 : -2;
}

}  // extern "C"
#pragma GCC visibility pop
