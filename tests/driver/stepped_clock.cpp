// Preloaded into a process, this steps its system clock by an hour and 10 ms once the file named
// in STEPPED_CLOCK_FILE exists. The machine's own clock is left alone.

#include <dlfcn.h>
#include <time.h>
#include <unistd.h>

#include <cstdlib>

extern "C" int clock_gettime(clockid_t clock, timespec *time) noexcept {
    static const auto real = reinterpret_cast<decltype(&clock_gettime)>(dlsym(RTLD_NEXT, __func__));
    static const char *const file = std::getenv("STEPPED_CLOCK_FILE");
    const int status = real(clock, time);
    if (status != 0 || clock != CLOCK_REALTIME || !file || access(file, F_OK) != 0) return status;
    const long nanoseconds = time->tv_nsec + 10'000'000;
    time->tv_sec += 3600 + nanoseconds / 1'000'000'000;
    time->tv_nsec = nanoseconds % 1'000'000'000;
    return 0;
}
