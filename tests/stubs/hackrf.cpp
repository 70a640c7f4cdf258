// Stands in for libhackrf.so.0, release 2022.09, with one HackRF One on the bus.

#include <cstdio>
#include <cstring>
#include <memory>

#include "hackrf_board.hpp"

namespace {

enum Status {
    SUCCESS = 0,
    STREAMING = 1,
    INVALID_PARAMETER = -2,
    NOT_FOUND = -5,
    BUSY = -6,
    USB_ERROR = -1000,
    STREAMING_STOPPED = -1003,
    OTHER = -9999,
};

constexpr int BOARD_ID = 2;
constexpr char SERIAL[] = "0000000000000000123456789abcdef0";
constexpr std::uint32_t FILTERS_HZ[] = {1'750'000,  2'500'000,  3'500'000,  5'000'000,
                                        5'500'000,  6'000'000,  7'000'000,  8'000'000,
                                        9'000'000,  10'000'000, 12'000'000, 14'000'000,
                                        15'000'000, 20'000'000, 24'000'000, 28'000'000};

// The widest filter that is no wider than `hz`, or else the narrowest.
std::uint32_t filterWithin(std::uint32_t hz) {
    return std::upper_bound(std::begin(FILTERS_HZ) + 1, std::end(FILTERS_HZ), hz)[-1];
}

Status statusOf(bool hasArrived) { return hasArrived ? SUCCESS : USB_ERROR; }

// Gains are rounded down to a step without a word, and any failure is blamed on the value.
Status setGain(HackRf *board, const char *name, std::atomic<unsigned> &stage, unsigned db,
               unsigned most, unsigned step) {
    if (db > most || !board->usb.control(name, db - db % step)) return INVALID_PARAMETER;
    stage = db - db % step;
    return SUCCESS;
}

Status start(HackRf *board, const char *name, Direction direction, Callback callback, void *context) {
    if (!board->usb.control(name)) return USB_ERROR;
    if (board->hasTransfers()) return BUSY;
    board->submit(direction, callback, context);
    return SUCCESS;
}

Status stop(HackRf *board, const char *name) {
    if (!board->hasTransfers()) return OTHER;
    board->cancel();
    return statusOf(board->goIdle(name));
}

}  // namespace

// Laid out as hackrf_device_list_t.
struct BoardList {
    const char **serials = &serial;
    int *usbProducts = &usbProduct, *usbIndices = &usbIndex;
    int count = isPluggedIn();
    void **usbDevices = nullptr;
    int usbCount = count;

    const char *serial = SERIAL;
    int usbProduct = 0x6089, usbIndex = 0;
};

// Laid out as read_partid_serialno_t.
struct Identity {
    std::uint32_t part[2], serial[4];
};

#pragma GCC visibility push(default)
extern "C" {

int hackrf_init() { return SUCCESS; }
int hackrf_exit() { return SUCCESS; }

const char *hackrf_error_name(int status) {
    switch (status) {
        case SUCCESS: return "HACKRF_SUCCESS";
        case INVALID_PARAMETER: return "invalid parameter(s)";
        case NOT_FOUND: return "HackRF not found";
        case BUSY: return "HackRF busy";
        case USB_ERROR: return "USB error";
        case STREAMING_STOPPED: return "streaming stopped";
        default: return "unspecified error";
    }
}

BoardList *hackrf_device_list() { return new BoardList; }
void hackrf_device_list_free(BoardList *list) { delete list; }

// The end of a serial is enough.
int hackrf_open_by_serial(const char *wanted, HackRf **opened) {
    const std::size_t length = wanted ? std::strlen(wanted) : 0, whole = std::strlen(SERIAL);
    const bool matches = length == 0 || (length <= whole && !std::strcmp(SERIAL + whole - length, wanted));
    if (!matches || !isPluggedIn()) return NOT_FOUND;
    auto board = std::make_unique<HackRf>();
    if (!board->usb.claim()) return USB_ERROR;
    board->usb.journal.note("open", getpid());
    *opened = board.release();
    return SUCCESS;
}

int hackrf_device_list_open(BoardList *list, int index, HackRf **opened) {
    if (index < 0 || index >= list->count) return INVALID_PARAMETER;
    return hackrf_open_by_serial(list->serials[index], opened);
}

int hackrf_close(HackRf *board) {
    const bool hasArrived = !board || board->goIdle("close");
    delete board;
    return statusOf(hasArrived);
}

const char *hackrf_board_id_name(int id) { return id == BOARD_ID ? "HackRF One" : "unknown"; }

int hackrf_board_id_read(HackRf *board, std::uint8_t *id) {
    if (board->usb.isLost()) return USB_ERROR;
    *id = BOARD_ID;
    return SUCCESS;
}

int hackrf_version_string_read(HackRf *board, char *version, std::uint8_t length) {
    if (board->usb.isLost()) return USB_ERROR;
    std::snprintf(version, length, "2022.09.1");
    return SUCCESS;
}

int hackrf_board_partid_serialno_read(HackRf *board, Identity *identity) {
    if (board->usb.isLost()) return USB_ERROR;
    *identity = {{0xa000cb3c, 0x00000001}, {0, 0, 0x12345678, 0x9abcdef0}};
    return SUCCESS;
}

// Only the clock generator's status is modelled: it has no reference at its input.
int hackrf_si5351c_read(HackRf *board, std::uint16_t address, std::uint16_t *value) {
    if (board->usb.isLost()) return USB_ERROR;
    *value = address == 0 ? 0x51 : 0;
    return SUCCESS;
}

int hackrf_set_freq(HackRf *board, std::uint64_t hz) { return statusOf(board->usb.control("frequency", hz)); }

std::uint32_t hackrf_compute_baseband_filter_bw(std::uint32_t hz) { return filterWithin(hz); }

std::uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(std::uint32_t hz) {
    return filterWithin(std::max(hz, 1u) - 1);
}

int hackrf_set_baseband_filter_bandwidth(HackRf *board, std::uint32_t hz) {
    return statusOf(board->usb.control("bandwidth", hz));
}

// It also chooses the filter.
int hackrf_set_sample_rate(HackRf *board, double rate) {
    if (!board->usb.control("rate", rate)) return USB_ERROR;
    board->rate = rate;
    return hackrf_set_baseband_filter_bandwidth(board, filterWithin(0.75 * rate));
}

int hackrf_set_lna_gain(HackRf *board, std::uint32_t db) { return setGain(board, "lna", board->lnaDb, db, 40, 8); }
int hackrf_set_vga_gain(HackRf *board, std::uint32_t db) { return setGain(board, "vga", board->vgaDb, db, 62, 2); }

int hackrf_set_txvga_gain(HackRf *board, std::uint32_t db) {
    return setGain(board, "tx_vga", board->txVgaDb, db, 47, 1);
}

int hackrf_set_amp_enable(HackRf *board, std::uint8_t on) {
    if (!board->usb.control("amplifier", int{on})) return USB_ERROR;
    board->isAmplified = on;
    return SUCCESS;
}

int hackrf_set_antenna_enable(HackRf *board, std::uint8_t on) {
    return statusOf(board->usb.control("bias_tee", int{on}));
}

int hackrf_start_rx(HackRf *board, Callback callback, void *context) {
    return start(board, "start_rx", Direction::Rx, callback, context);
}

int hackrf_start_tx(HackRf *board, Callback callback, void *context) {
    return start(board, "start_tx", Direction::Tx, callback, context);
}

int hackrf_stop_rx(HackRf *board) { return stop(board, "stop_rx"); }
int hackrf_stop_tx(HackRf *board) { return stop(board, "stop_tx"); }

int hackrf_is_streaming(HackRf *board) { return board->isStreaming ? STREAMING : STREAMING_STOPPED; }

}  // extern "C"
#pragma GCC visibility pop
