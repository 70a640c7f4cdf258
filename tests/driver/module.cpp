// Registers the test radio with SoapySDR as driver=rollcall_test. options.hpp lists its arguments.

#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Version.h>

#include "radio.hpp"

namespace {

constexpr auto DRIVER = "rollcall_test";

// Answers only when asked for by name, so that it is never taken for a real radio.
SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    if (argument(args, "driver") != DRIVER) return {};
    return search(Options{args});
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Radio(args); }

const SoapySDR::Registry registration(DRIVER, find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
