/* The sample ring, from the converter's interrupt to Samples frames. */
#ifndef EDGE_STREAM_H
#define EDGE_STREAM_H

#include "edge_filter.h"

typedef struct {
    uint32_t index;
    int32_t counts[EDGE_MAX_CHANNELS];
    uint16_t lead_off;
} edge_sample;

typedef struct {
    /* The interrupt writes only `ring`, `head` and `taken`, so the two sides need no lock. */
    volatile edge_sample ring[EDGE_RING_SAMPLES];
    volatile unsigned head, tail;
    uint32_t taken;
    uint32_t next_index;
    volatile bool on;
    bool join;
    edge_filter filter;
} edge_stream;

void edge_stream_start(edge_stream *stream);
void edge_stream_push(edge_stream *stream, const edge_config *config, const int32_t *counts, uint16_t lead_off);

/* Writes one frame, if enough samples wait. */
bool edge_stream_send(edge_stream *stream, const edge_config *config, edge_outbox *outbox);

#endif
