/* The rules of ../ACTUATOR.md: limits, the watchdog, the stop input and halting. */
#ifndef EDGE_ACTUATOR_H
#define EDGE_ACTUATOR_H

#include "edge_motion.h"
#include "edge_wire.h"

typedef enum {
    EDGE_CAUSE_NONE,
    EDGE_CAUSE_HOST,
    EDGE_CAUSE_WATCHDOG,
    EDGE_CAUSE_STOP_INPUT,
    EDGE_CAUSE_EFFORT,
    EDGE_CAUSE_BAD_COMMAND,
    EDGE_CAUSE_NO_LIMITS,
    EDGE_CAUSE_HARDWARE
} edge_cause;

typedef struct {
    int32_t low, high;
    uint32_t speed, acceleration, effort;
    uint16_t watchdog_ms; /* 0 while there are no limits */
    bool limp;
} edge_limits;

typedef struct {
    edge_limits limits;
    edge_motion motion;
    int32_t target, position, effort;
    int32_t braking_ms;
    bool powered;
} edge_joint;

typedef struct {
    edge_joint joints[EDGE_MAX_JOINTS];
    uint32_t fed_at, polled_at;
    edge_cause cause;
    uint8_t count;
    bool enabled, stop_open;
} edge_actuator;

void edge_actuator_poll(edge_actuator *actuator, uint32_t now);
void edge_actuator_handle(edge_actuator *actuator, const edge_frame *frame, edge_outbox *outbox, uint32_t now);
void edge_actuator_halt(edge_actuator *actuator, edge_cause cause);

#endif
