#include "edge_board.h"

#include "edge_port.h"

enum { IDENTIFY = 0x01, START, STOP, HEARTBEAT, LIGHT, BUZZ, SET_FILTER, ASK_CUES };
enum { HELLO = 0x81, STATUS = 0x83, FILTER_STATE, CUE_STATE };
enum { VERSION = 1, MAX_CUE_MS = 2000, HOST_TIMEOUT_MS = 2000 };
enum { BYTES_A_POLL = 256, FRAMES_A_POLL = 4 }; /* so that no flood keeps the timeouts waiting */

static void send_hello(edge_board *board)
{
    const edge_config *const config = board->config;
    const union {
        float value;
        uint32_t bits;
    } scale = {config->scale};
    edge_outbox *const outbox = &board->outbox;
    edge_begin(outbox, HELLO);
    edge_put(outbox, VERSION, 1);
    edge_put(outbox, config->flags, 1);
    edge_put(outbox, config->channels, 1);
    edge_put(outbox, config->bits, 1);
    edge_put(outbox, config->rate_millihertz, 4);
    edge_put(outbox, scale.bits, 4);
    edge_put(outbox, (uint32_t)config->low, 4);
    edge_put(outbox, (uint32_t)config->high, 4);
    edge_put_text(outbox, config->board);
    edge_put_text(outbox, config->unit);
    for (unsigned channel = 0; channel < config->channels; channel++)
        edge_put_text(outbox, config->names[channel]);
    edge_end(outbox);
}

bool edge_init(edge_board *board, const edge_config *config)
{
    for (size_t at = 0; at < sizeof *board; at++)
        ((unsigned char *)board)[at] = 0;
    if (config->channels < 1 || config->channels > 16 || config->channels > EDGE_MAX_CHANNELS ||
        (config->bits != 16 && config->bits != 24) || config->joints > EDGE_MAX_JOINTS || !config->rate_millihertz ||
        config->low >= config->high)
        return false;
    board->config = config;
    board->actuator.count = config->joints;
    send_hello(board); /* only to see that the names fit */
    board->outbox.committed = 0;
    return !board->outbox.overflowed;
}

void edge_push(edge_board *board, const int32_t *counts, uint16_t lead_off)
{
    edge_stream_push(&board->stream, board->config, counts, lead_off);
}

bool edge_streaming(const edge_board *board)
{
    return board->stream.on;
}

static uint8_t level(edge_cue *cue, unsigned part, uint32_t now)
{
    const uint32_t age = now - cue->began;
    if (age >= cue->duration_ms || age >= MAX_CUE_MS)
        cue->duration_ms = 0; /* for good, or it would return when the clock wraps */
    return cue->duration_ms && age % cue->period_ms < cue->on_ms ? cue->levels[part] : 0;
}

static void go_idle(edge_board *board)
{
    board->stream.on = false;
    board->stream.filter.sections = 0;
    board->light.duration_ms = board->buzz.duration_ms = 0;
}

static void handle(edge_board *board, const edge_frame *frame, uint32_t now)
{
    static const uint8_t least_bytes[] = {[IDENTIFY] = 1, [HEARTBEAT] = 4, [LIGHT] = 5,
                                          [BUZZ] = 6,     [SET_FILTER] = 1, [ASK_CUES] = 0};
    const uint8_t *const payload = frame->payload;
    edge_outbox *const outbox = &board->outbox;
    if (frame->type < sizeof least_bytes && frame->length < least_bytes[frame->type])
        return;
    board->heard_at = now;
    switch (frame->type) {
    case IDENTIFY:
        send_hello(board);
        break;
    case START:
        edge_stream_start(&board->stream);
        break;
    case STOP:
        go_idle(board);
        edge_actuator_halt(&board->actuator, EDGE_CAUSE_HOST);
        break;
    case HEARTBEAT:
        edge_begin(outbox, STATUS);
        edge_put(outbox, edge_unsigned(payload, 4), 4);
        edge_put(outbox, board->stream.on, 1);
        edge_put(outbox, edge_port_battery_percent(), 1);
        edge_end(outbox);
        break;
    case LIGHT:
        board->light = (edge_cue){now, edge_unsigned(payload + 3, 2), 1, 1, {payload[0], payload[1], payload[2]}};
        break;
    case BUZZ: {
        const uint32_t on_ms = edge_unsigned(payload + 2, 2), period_ms = on_ms + edge_unsigned(payload + 4, 2);
        board->buzz = (edge_cue){now, payload[1] * period_ms, on_ms, period_ms, {payload[0], 0, 0}};
        break;
    }
    case SET_FILTER:
        if (frame->length < 1u + 20u * payload[0])
            break;
        edge_filter_load(&board->stream.filter, payload + 1, payload[0]);
        board->stream.join = true;
        edge_begin(outbox, FILTER_STATE);
        edge_put(outbox, board->stream.filter.sections, 1);
        edge_put(outbox, edge_filter_check(&board->stream.filter), 4);
        edge_end(outbox);
        break;
    case ASK_CUES:
        edge_begin(outbox, CUE_STATE);
        for (unsigned part = 0; part < 3; part++)
            edge_put(outbox, level(&board->light, part, now), 1);
        edge_put(outbox, level(&board->buzz, 0, now), 1);
        edge_end(outbox);
        break;
    default:
        edge_actuator_handle(&board->actuator, frame, outbox, now);
    }
}

void edge_poll(edge_board *board)
{
    const uint32_t now = edge_port_now_ms();
    edge_frame frame;
    int byte;

    /* Timeouts first: a command that comes too late must not undo one. */
    edge_actuator_poll(&board->actuator, now);
    if (now - board->heard_at >= HOST_TIMEOUT_MS)
        go_idle(board);
    for (unsigned taken = 0; taken < BYTES_A_POLL && (byte = edge_port_read()) >= 0; taken++) {
        if (edge_receive(&board->inbox, (uint8_t)byte, &frame))
            handle(board, &frame, now);
    }
    edge_port_cues(level(&board->light, 0, now), level(&board->light, 1, now), level(&board->light, 2, now),
                   level(&board->buzz, 0, now));

    /* Samples wait in the ring until the outbox is empty, so a reply is never behind more than one frame. */
    for (unsigned sent = 0; edge_flush(&board->outbox) && sent < FRAMES_A_POLL; sent++) {
        if (!edge_stream_send(&board->stream, board->config, &board->outbox))
            break;
    }
}
