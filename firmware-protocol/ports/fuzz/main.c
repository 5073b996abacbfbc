/* A port for libFuzzer. The input describes a board, then gives steps: what the host, clock, converter and joints do.
 * Besides the sanitizers' checks, every poll must keep the safety rules that are asserted here.
 */
#include <assert.h>
#include <string.h>

#include "edge_board.h"
#include "edge_port.h"

enum { FRAME, BYTES, WAIT, SAMPLES, STALL, ROOM, STOP, JOINT, STEPS };
enum { END = 0xC0, ESC = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESC = 0xDD, LONGEST_BODY = 2100, MOST_POLLS = 3000 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static edge_board board;
static struct {
    const uint8_t *input, *input_end;
    uint8_t wire[2 * (LONGEST_BODY + 4) + 2];
    size_t written, read, room, room_left;
    uint32_t now, polls;
    edge_inbox host;
    bool stop_open, faulty[EDGE_MAX_JOINTS];
    int32_t position[EDGE_MAX_JOINTS], effort[EDGE_MAX_JOINTS];
} rig;

uint32_t edge_port_now_ms(void)
{
    return rig.now;
}

int edge_port_read(void)
{
    return rig.read < rig.written ? rig.wire[rig.read++] : -1;
}

size_t edge_port_write(const uint8_t *bytes, size_t count)
{
    if (count > rig.room_left)
        count = rig.room_left;
    rig.room_left -= count;
    for (size_t at = 0; at < count; at++) {
        edge_frame frame;
        const bool ends_a_frame = bytes[at] == END && rig.host.length;
        const bool good = edge_receive(&rig.host, bytes[at], &frame);
        assert(good == ends_a_frame); /* however slow the link, no frame is torn */
    }
    return count;
}

void edge_port_cues(uint8_t red, uint8_t green, uint8_t blue, uint8_t motor)
{
    assert(!(red | green | blue | motor) || rig.now - board.heard_at < 2000);
}

uint8_t edge_port_battery_percent(void)
{
    return 80;
}

bool edge_port_stop_open(void)
{
    return rig.stop_open;
}

bool edge_port_sense(uint8_t joint, int32_t *position, int32_t *effort)
{
    *position = rig.position[joint];
    *effort = rig.effort[joint];
    return !rig.faulty[joint];
}

void edge_port_drive(uint8_t joint, bool powered, int32_t setpoint)
{
    if (powered)
        rig.position[joint] = setpoint;
}

static void poll(uint32_t after_ms)
{
    const edge_actuator before = board.actuator;
    rig.now += after_ms;
    rig.room_left = rig.room;
    rig.polls++;
    edge_poll(&board);
    for (unsigned number = 0; board.actuator.enabled && number < before.count; number++) {
        const edge_joint *const joint = &board.actuator.joints[number];
        assert(!rig.stop_open && !rig.faulty[number] && rig.now - board.actuator.fed_at < joint->limits.watchdog_ms);
        if (!after_ms)
            continue; /* a command may have enabled it afresh, wherever it stood */
        const int64_t was = edge_motion_setpoint(&before.joints[number].motion);
        const int64_t is = edge_motion_setpoint(&joint->motion);
        const int64_t reach = (int64_t)joint->limits.speed * after_ms / 1000 + 1;
        assert(is - was <= reach && was - is <= reach);
        assert((is <= joint->limits.high || is <= was) && (is >= joint->limits.low || is >= was));
    }
}

/* Zeros once the input has run out. */
static uint32_t take(unsigned size)
{
    uint32_t value = 0;
    for (unsigned at = 0; at < size && rig.input < rig.input_end; at++)
        value |= (uint32_t)*rig.input++ << 8 * at;
    return value;
}

static void put_escaped(uint8_t byte)
{
    if (byte == END || byte == ESC)
        rig.wire[rig.written++] = ESC;
    rig.wire[rig.written++] = byte == END ? ESCAPED_END : byte == ESC ? ESCAPED_ESC : byte;
}

/* With a good CRC, which no mutation would hit on. */
static void put_frame(uint32_t length)
{
    uint32_t crc = EDGE_CRC_START;
    rig.wire[rig.written++] = END;
    while (length--) {
        const uint8_t byte = (uint8_t)take(1);
        crc = edge_crc(crc, byte);
        put_escaped(byte);
    }
    for (unsigned shift = 0; shift < 32; shift += 8)
        put_escaped((uint8_t)(~crc >> shift));
    rig.wire[rig.written++] = END;
}

static void push_samples(uint32_t count)
{
    int32_t counts[EDGE_MAX_CHANNELS];
    for (uint32_t value = take(4); count--;) {
        for (unsigned channel = 0; channel < EDGE_MAX_CHANNELS; channel++, value = ~value)
            counts[channel] = (int32_t)value;
        edge_push(&board, counts, (uint16_t)value);
        value = value << 1 | value >> 31;
    }
}

static void step(void)
{
    rig.read = rig.written = 0;
    switch (take(1) % STEPS) {
    case FRAME:
        put_frame(take(2) % LONGEST_BODY);
        break;
    case BYTES:
        for (uint32_t left = take(1); left; left--)
            rig.wire[rig.written++] = (uint8_t)take(1);
        break;
    case WAIT:
        for (uint32_t left = take(1); left; left--)
            poll(1);
        break;
    case SAMPLES:
        push_samples(take(1));
        break;
    case STALL:
        poll(take(4) >> 1);
        break;
    case ROOM:
        rig.room = take(1);
        break;
    case STOP:
        rig.stop_open = !rig.stop_open;
        break;
    case JOINT: {
        const uint32_t which = take(1), joint = which % EDGE_MAX_JOINTS;
        rig.faulty[joint] = which >> 7;
        rig.position[joint] = (int32_t)take(4);
        rig.effort[joint] = (int32_t)take(4);
    }
    }
    do
        poll(0);
    while (rig.read < rig.written);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *names[EDGE_MAX_CHANNELS];
    edge_config config = {.board = "fuzz", .unit = "uV", .names = names, .scale = 1, .low = -1, .high = 1};
    for (unsigned channel = 0; channel < EDGE_MAX_CHANNELS; channel++)
        names[channel] = "muscle";
    memset(&rig, 0, sizeof rig);
    rig.input = data;
    rig.input_end = data + size;
    rig.room = SIZE_MAX;
    rig.now = UINT32_MAX - 50; /* so that the clock wraps */
    config.channels = (uint8_t)(take(1) + 1);
    config.bits = take(1) & 1 ? 24 : 16;
    config.joints = (uint8_t)take(1);
    config.rate_millihertz = take(4);
    if (edge_init(&board, &config)) {
        while (rig.input < rig.input_end && rig.polls < MOST_POLLS)
            step();
    }
    return 0;
}
