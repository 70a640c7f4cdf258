// An open HackRF One: the firmware's settings, and the USB transfers of one direction at a time.
#pragma once

#include <condition_variable>
#include <deque>

#include "../driver/clock.hpp"
#include "converter.hpp"

class HackRf;

// Laid out as libhackrf's hackrf_transfer.
struct Transfer {
    HackRf *board;
    std::uint8_t *buffer;
    int bufferLength, validLength;
    void *rxContext, *txContext;
};

// Returns 0 for the stream to go on.
using Callback = int (*)(Transfer *);

enum class Direction { Rx, Tx };

class HackRf {
public:
    ~HackRf() { cancel(); }

    UsbHandle usb;
    std::atomic<double> rate = 10e6;
    std::atomic<unsigned> lnaDb = 8, vgaDb = 2, txVgaDb = 0;
    // One switch serves both directions.
    std::atomic<bool> isAmplified = false;
    std::atomic<bool> isStreaming = false;

    // They remain until they are cancelled, even if the stream has died.
    bool hasTransfers() const { return thread.joinable(); }

    void submit(Direction direction, Callback newCallback, void *context) {
        callback = newCallback;
        (direction == Direction::Rx ? rxContext : txContext) = context;
        isCancelled = false;
        isStreaming = true;
        // Every transfer is filled before this returns, so the caller has had no time to write.
        while (direction == Direction::Tx && isStreaming && inFlight.size() < TRANSFERS) refill();
        thread = std::thread([this, direction] {
            direction == Direction::Rx ? receive() : transmit();
            isStreaming = false;
        });
    }

    void cancel() {
        if (!hasTransfers()) return;
        {
            const std::lock_guard lock(mutex);
            isCancelled = true;
        }
        cancellation.notify_one();
        thread.join();
    }

    // The firmware bypasses the amplifier whenever it goes idle, and does not put it back.
    bool goIdle(const char *request) {
        isAmplified = false;
        return usb.control(request);
    }

private:
    using Buffer = std::vector<std::uint8_t>;

    static constexpr std::size_t TRANSFERS = 4, TRANSFER_BYTES = 262144;
    static constexpr unsigned AMPLIFIER_DB = 14;

    static bool isSilent(const Buffer &buffer) {
        return std::all_of(buffer.begin(), buffer.end(), [](auto code) { return code == 0; });
    }

    unsigned amplifierDb() const { return isAmplified ? AMPLIFIER_DB : 0; }

    double secondsOf(const Buffer &buffer) const { return buffer.size() / 2.0 / rate; }

    // Tells whether the stream lasted until `time`.
    bool streamUntil(double time) {
        std::unique_lock lock(mutex);
        return !cancellation.wait_for(lock, Seconds(time - now()), [&] { return isCancelled; }) &&
               !usb.isLost();
    }

    // Tells whether the transfer is to be submitted again.
    bool callBack(Buffer &buffer) {
        const int length = TRANSFER_BYTES;
        Transfer transfer{this, buffer.data(), length, length, rxContext, txContext};
        if (callback(&transfer) != 0 || transfer.validLength <= 0) isStreaming = false;
        else buffer.resize(transfer.validLength);
        return isStreaming;
    }

    // A host that lags gets its samples late, where a real board would drop them.
    void receive() {
        Buffer buffer(TRANSFER_BYTES);
        for (double due = now(); isStreaming && streamUntil(due += secondsOf(buffer));) {
            converter.fill(buffer, lnaDb + vgaDb + amplifierDb());
            callBack(buffer);
        }
    }

    void refill() {
        Buffer buffer(TRANSFER_BYTES);
        if (callBack(buffer)) inFlight.push_back(std::move(buffer));
    }

    // Only a transfer that completes counts as sent.
    void transmit() {
        std::ofstream sent(boardFile("sent.cs8"), std::ios::binary | std::ios::app);
        for (double due = now(); !inFlight.empty();) {
            const auto &buffer = inFlight.front();
            const unsigned gainDb = txVgaDb + amplifierDb();
            if (!streamUntil(due += secondsOf(buffer))) break;
            sent.write(reinterpret_cast<const char *>(buffer.data()), buffer.size()).flush();
            if (!isSilent(buffer)) usb.journal.note("sent", gainDb);
            inFlight.pop_front();
            if (isStreaming) refill();
        }
        if (!std::all_of(inFlight.begin(), inFlight.end(), isSilent)) usb.journal.note("cut");
        inFlight.clear();
    }

    Converter converter{0};
    Callback callback = nullptr;
    void *rxContext = nullptr, *txContext = nullptr;
    std::deque<Buffer> inFlight;

    std::thread thread;
    std::mutex mutex;
    std::condition_variable cancellation;
    bool isCancelled = false;
};
