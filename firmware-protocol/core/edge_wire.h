/* Framing: SLIP around a type, a payload and a CRC-32. */
#ifndef EDGE_WIRE_H
#define EDGE_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "edge_config.h"

#define EDGE_OUTBOX_BYTES 2048u
#define EDGE_CRC_START UINT32_C(0xFFFFFFFF)

/* A longer frame is checked whole, but only the part that holds known fields is kept. */
#define EDGE_INBOX_BYTES (32u + 20u * EDGE_MAX_SECTIONS)

typedef struct {
    uint8_t body[EDGE_INBOX_BYTES];
    uint16_t length;
    uint32_t crc;
    bool escaped;
} edge_inbox;

typedef struct {
    uint8_t type;
    const uint8_t *payload;
    size_t length; /* on the wire; at most EDGE_INBOX_BYTES - 1 of it are in `payload` */
} edge_frame;

typedef struct {
    uint8_t bytes[EDGE_OUTBOX_BYTES];
    uint32_t sent, committed, written, crc;
    bool overflowed;
} edge_outbox;

uint32_t edge_crc(uint32_t crc, uint8_t byte);

/* True when `byte` completes a good frame, which stays valid until the next call. */
bool edge_receive(edge_inbox *inbox, uint8_t byte, edge_frame *frame);
uint32_t edge_unsigned(const uint8_t *bytes, unsigned size);
int32_t edge_signed(const uint8_t *bytes);

/* A frame that does not fit is dropped whole. */
void edge_begin(edge_outbox *outbox, uint8_t type);
void edge_put(edge_outbox *outbox, uint32_t value, unsigned size);
void edge_put_text(edge_outbox *outbox, const char *text);
void edge_end(edge_outbox *outbox);

/* Hands the link what it will take. True if nothing is left. */
bool edge_flush(edge_outbox *outbox);

#endif
