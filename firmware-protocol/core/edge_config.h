/* What a board is, and the sizes that decide the core's RAM. Override the sizes with -D. */
#ifndef EDGE_CONFIG_H
#define EDGE_CONFIG_H

#include <stdint.h>

#ifndef EDGE_MAX_CHANNELS
#define EDGE_MAX_CHANNELS 16
#endif
#ifndef EDGE_RING_SAMPLES
#define EDGE_RING_SAMPLES 128 /* a power of two */
#endif
#ifndef EDGE_MAX_SECTIONS
#define EDGE_MAX_SECTIONS 17
#endif
#ifndef EDGE_MAX_JOINTS
#define EDGE_MAX_JOINTS 6
#endif

#define EDGE_SIMULATED 1u
#define EDGE_REPLAYED 2u

/* The fields of Hello, and the number of joints. */
typedef struct {
    const char *board;
    const char *unit;
    const char *const *names;
    uint32_t rate_millihertz;
    float scale;
    int32_t low, high;
    uint8_t flags, channels, bits, joints;
} edge_config;

/* C99 leaves these to the compiler; every common one agrees. */
typedef char edge_shifts_round_down[(-1 >> 1) == -1 && (INT64_C(-1) >> 1) == -1 ? 1 : -1];
typedef char edge_float_has_32_bits[sizeof(float) == 4 ? 1 : -1];
typedef char edge_ring_is_a_power_of_two[(EDGE_RING_SAMPLES & (EDGE_RING_SAMPLES - 1)) == 0 ? 1 : -1];

#endif
