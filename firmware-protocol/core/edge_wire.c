#include "edge_wire.h"

#include "edge_port.h"

enum { END = 0xC0, ESC = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESC = 0xDD, OVERHEAD = 5, MAX_BODY = 2048 + OVERHEAD };

#define CRC_RESIDUE UINT32_C(0xDEBB20E3)

uint32_t edge_crc(uint32_t crc, uint8_t byte)
{
    static const uint32_t of_nibble[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
        0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    crc ^= byte;
    crc = crc >> 4 ^ of_nibble[crc & 15];
    return crc >> 4 ^ of_nibble[crc & 15];
}

static void keep(edge_inbox *inbox, uint8_t byte)
{
    inbox->crc = edge_crc(inbox->length ? inbox->crc : EDGE_CRC_START, byte);
    if (inbox->length < EDGE_INBOX_BYTES)
        inbox->body[inbox->length] = byte;
    if (inbox->length <= MAX_BODY)
        inbox->length++;
}

bool edge_receive(edge_inbox *inbox, uint8_t byte, edge_frame *frame)
{
    if (inbox->escaped) {
        inbox->escaped = false;
        keep(inbox, byte == ESCAPED_END ? END : ESC);
        if (byte == ESCAPED_END || byte == ESCAPED_ESC)
            return false;
    }
    if (byte == ESC) {
        inbox->escaped = true;
    } else if (byte != END) {
        keep(inbox, byte);
    } else {
        const size_t length = inbox->length;
        inbox->length = 0;
        if (length >= OVERHEAD && length <= MAX_BODY && inbox->crc == CRC_RESIDUE) {
            *frame = (edge_frame){inbox->body[0], inbox->body + 1, length - OVERHEAD};
            return true;
        }
    }
    return false;
}

uint32_t edge_unsigned(const uint8_t *bytes, unsigned size)
{
    uint32_t value = 0;
    while (size--)
        value = value << 8 | bytes[size];
    return value;
}

int32_t edge_signed(const uint8_t *bytes)
{
    const uint32_t value = edge_unsigned(bytes, 4);
    return value >> 31 ? -(int32_t)~value - 1 : (int32_t)value;
}

static void put_raw(edge_outbox *outbox, uint8_t byte)
{
    if (outbox->written - outbox->sent < EDGE_OUTBOX_BYTES)
        outbox->bytes[outbox->written++ % EDGE_OUTBOX_BYTES] = byte;
    else
        outbox->overflowed = true;
}

void edge_begin(edge_outbox *outbox, uint8_t type)
{
    outbox->written = outbox->committed;
    outbox->overflowed = false;
    outbox->crc = EDGE_CRC_START;
    put_raw(outbox, END);
    edge_put(outbox, type, 1);
}

void edge_put(edge_outbox *outbox, uint32_t value, unsigned size)
{
    for (; size; size--, value >>= 8) {
        uint8_t byte = (uint8_t)value;
        outbox->crc = edge_crc(outbox->crc, byte);
        if (byte == END || byte == ESC) {
            put_raw(outbox, ESC);
            byte = byte == END ? ESCAPED_END : ESCAPED_ESC;
        }
        put_raw(outbox, byte);
    }
}

void edge_put_text(edge_outbox *outbox, const char *text)
{
    uint32_t length = 0;
    while (length < 255 && text[length])
        length++;
    edge_put(outbox, length, 1);
    while (length--)
        edge_put(outbox, (uint8_t)*text++, 1);
}

void edge_end(edge_outbox *outbox)
{
    edge_put(outbox, ~outbox->crc, 4);
    put_raw(outbox, END);
    if (!outbox->overflowed)
        outbox->committed = outbox->written;
}

bool edge_flush(edge_outbox *outbox)
{
    while (outbox->sent != outbox->committed) {
        const uint32_t at = outbox->sent % EDGE_OUTBOX_BYTES, waiting = outbox->committed - outbox->sent;
        const uint32_t offered = waiting < EDGE_OUTBOX_BYTES - at ? waiting : EDGE_OUTBOX_BYTES - at;
        const size_t taken = edge_port_write(outbox->bytes + at, (size_t)offered);
        outbox->sent += (uint32_t)taken;
        if (taken < offered)
            return false;
    }
    return true;
}
