#include "edge_stream.h"

/* Even wholly escaped, a frame of this much data leaves the outbox room for replies. */
enum { SAMPLES = 0x82, MAX_DATA_BYTES = 768 };

#define MILLIHERTZ_A_SAMPLE UINT32_C(62500) /* a frame every 16 ms */

static int32_t within(int32_t count, uint8_t bits)
{
    const int32_t limit = INT32_C(1) << (bits - 1);
    return count < -limit ? -limit : count >= limit ? limit - 1 : count;
}

static unsigned samples_a_frame(const edge_config *config)
{
    const uint32_t timely = config->rate_millihertz / MILLIHERTZ_A_SAMPLE;
    unsigned most = MAX_DATA_BYTES / (config->channels * (config->bits / 8u));
    if (most > EDGE_RING_SAMPLES / 2)
        most = EDGE_RING_SAMPLES / 2;
    return timely < 1 ? 1 : timely < most ? (unsigned)timely : most;
}

static volatile const edge_sample *waiting(const edge_stream *stream, unsigned position)
{
    return &stream->ring[(stream->tail + position) % EDGE_RING_SAMPLES];
}

void edge_stream_start(edge_stream *stream)
{
    if (stream->on)
        return;
    stream->tail = stream->head;
    stream->join = stream->on = true;
}

void edge_stream_push(edge_stream *stream, const edge_config *config, const int32_t *counts, uint16_t lead_off)
{
    const uint32_t index = stream->taken++; /* counted even if dropped, so that the host sees the gap */
    if (!stream->on || stream->head - stream->tail == EDGE_RING_SAMPLES)
        return;
    volatile edge_sample *const sample = &stream->ring[stream->head % EDGE_RING_SAMPLES];
    sample->index = index;
    sample->lead_off = lead_off;
    for (unsigned channel = 0; channel < config->channels; channel++)
        sample->counts[channel] = within(counts[channel], config->bits);
    stream->head++;
}

bool edge_stream_send(edge_stream *stream, const edge_config *config, edge_outbox *outbox)
{
    const unsigned wanted = samples_a_frame(config);
    if (!stream->on || stream->head - stream->tail < wanted)
        return false;
    const uint32_t first = waiting(stream, 0)->index;
    unsigned count = 0, lead_off = 0;
    while (count < wanted && waiting(stream, count)->index == first + count)
        lead_off |= waiting(stream, count++)->lead_off;
    if (stream->join || first != stream->next_index)
        edge_filter_restart(&stream->filter);

    edge_begin(outbox, SAMPLES);
    edge_put(outbox, first, 4);
    edge_put(outbox, stream->join, 1);
    edge_put(outbox, config->channels, 1);
    edge_put(outbox, config->bits, 1);
    edge_put(outbox, lead_off, 2);
    for (unsigned position = 0; position < count; position++) {
        for (uint8_t channel = 0; channel < config->channels; channel++) {
            int32_t value = waiting(stream, position)->counts[channel];
            if (stream->filter.sections)
                value = within(edge_filter_step(&stream->filter, channel, value), config->bits);
            edge_put(outbox, (uint32_t)value, config->bits / 8u);
        }
    }
    edge_end(outbox);

    stream->tail += count;
    stream->next_index = first + count;
    stream->join = false;
    return true;
}
