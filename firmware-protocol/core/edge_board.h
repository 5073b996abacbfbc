/* A whole board: commands, cues and timeouts. The only header that a port needs, with edge_port.h. */
#ifndef EDGE_BOARD_H
#define EDGE_BOARD_H

#include "edge_actuator.h"
#include "edge_stream.h"

typedef struct {
    uint32_t began, duration_ms, on_ms, period_ms;
    uint8_t levels[3];
} edge_cue;

typedef struct {
    const edge_config *config;
    edge_inbox inbox;
    edge_outbox outbox;
    edge_stream stream;
    edge_actuator actuator;
    edge_cue light, buzz;
    uint32_t heard_at;
} edge_board;

/* `config` must outlive `board`. False, and the board must not be used, if it is beyond the protocol or the sizes. */
bool edge_init(edge_board *board, const edge_config *config);

/* A count for each channel, and a bit for each that has no contact. May be called from one interrupt. */
void edge_push(edge_board *board, const int32_t *counts, uint16_t lead_off);

/* Call every millisecond or two. Never waits. */
void edge_poll(edge_board *board);

/* While false, the converter may sleep. */
bool edge_streaming(const edge_board *board);

#endif
