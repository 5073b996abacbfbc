#include "edge_actuator.h"

#include "edge_port.h"

enum { SET_LIMITS = 0x10, QUERY, ENABLE, MOVE, HALT, LIMITS = 0x90, STATE };
enum { LIMITS_BYTES = 24, WIRE_JOINTS = 6, MIN_WATCHDOG_MS = 20, MAX_WATCHDOG_MS = 160, BRAKE_MS = 32 };

#define EACH_JOINT(joint, actuator) \
    for (edge_joint *joint = (actuator)->joints; joint < (actuator)->joints + (actuator)->count; joint++)

static uint32_t least(uint32_t one, uint32_t other)
{
    return one < other ? one : other;
}

/* Reads the stop input and the joints, and gives the first reason not to drive. */
static edge_cause sense(edge_actuator *actuator)
{
    edge_cause cause = EDGE_CAUSE_NONE;
    bool limited = true;
    EACH_JOINT (joint, actuator) {
        if (!edge_port_sense((uint8_t)(joint - actuator->joints), &joint->position, &joint->effort))
            cause = EDGE_CAUSE_HARDWARE;
        else if (!cause && (joint->effort < 0 ? -(int64_t)joint->effort : joint->effort) > joint->limits.effort)
            cause = EDGE_CAUSE_EFFORT;
        limited = limited && joint->limits.watchdog_ms;
    }
    actuator->stop_open = edge_port_stop_open();
    return actuator->stop_open ? EDGE_CAUSE_STOP_INPUT : limited ? cause : EDGE_CAUSE_NO_LIMITS;
}

void edge_actuator_halt(edge_actuator *actuator, edge_cause cause)
{
    if (!actuator->enabled)
        return;
    actuator->enabled = false;
    actuator->cause = cause;
    EACH_JOINT (joint, actuator) {
        /* Never gentler than its own limit, which is what keeps it short of its target. */
        const int32_t velocity = joint->motion.velocity;
        const uint32_t usual_ms = (uint32_t)(velocity < 0 ? -velocity : velocity) / joint->limits.acceleration;
        joint->braking_ms = usual_ms ? (int32_t)least(usual_ms, BRAKE_MS) : 1;
    }
}

static void advance(edge_joint *joint, bool enabled)
{
    if (enabled) {
        edge_motion_approach(&joint->motion, joint->target, joint->limits.speed, joint->limits.acceleration);
    } else if (joint->braking_ms) {
        edge_motion_brake(&joint->motion, joint->braking_ms--);
        if (!joint->braking_ms) {
            /* Where it is, not where it was meant to be: a blocked joint must not go on pushing. */
            edge_motion_rest_at(&joint->motion, joint->position);
            joint->powered = !joint->limits.limp;
        }
    }
}

void edge_actuator_poll(edge_actuator *actuator, uint32_t now)
{
    /* After a stall of the main loop, catching up in full would be a jump. */
    const uint32_t elapsed_ms = least(now - actuator->polled_at, BRAKE_MS);
    actuator->polled_at = now;
    if (!actuator->count)
        return;
    const edge_cause cause = sense(actuator);
    if (cause)
        edge_actuator_halt(actuator, cause);
    EACH_JOINT (joint, actuator) {
        if (now - actuator->fed_at >= joint->limits.watchdog_ms)
            edge_actuator_halt(actuator, EDGE_CAUSE_WATCHDOG);
    }
    EACH_JOINT (joint, actuator) {
        for (uint32_t ms = 0; ms < elapsed_ms; ms++)
            advance(joint, actuator->enabled);
        edge_port_drive((uint8_t)(joint - actuator->joints), joint->powered, edge_motion_setpoint(&joint->motion));
    }
}

static void set_limits(edge_actuator *actuator, const uint8_t *payload, edge_outbox *outbox)
{
    static const edge_limits none = {0, 0, 0, 0, 0, 0, false};
    const uint8_t number = payload[0];
    const edge_limits sent = {
        edge_signed(payload + 1),
        edge_signed(payload + 5),
        least(edge_unsigned(payload + 9, 4), EDGE_MAX_SPEED),
        least(edge_unsigned(payload + 13, 4), EDGE_MAX_ACCELERATION),
        edge_unsigned(payload + 17, 4),
        (uint16_t)edge_unsigned(payload + 21, 2),
        payload[23] != 0,
    };
    const bool valid = sent.low < sent.high && sent.speed && sent.acceleration && sent.effort &&
                       sent.watchdog_ms >= MIN_WATCHDOG_MS && sent.watchdog_ms <= MAX_WATCHDOG_MS;
    if (valid && number < actuator->count && !actuator->enabled)
        actuator->joints[number].limits = sent;

    const edge_limits *const limits = number < actuator->count ? &actuator->joints[number].limits : &none;
    edge_begin(outbox, LIMITS);
    edge_put(outbox, number, 1);
    edge_put(outbox, (uint32_t)limits->low, 4);
    edge_put(outbox, (uint32_t)limits->high, 4);
    edge_put(outbox, limits->speed, 4);
    edge_put(outbox, limits->acceleration, 4);
    edge_put(outbox, limits->effort, 4);
    edge_put(outbox, limits->watchdog_ms, 2);
    edge_put(outbox, limits->limp, 1);
    edge_end(outbox);
}

static void enable(edge_actuator *actuator, uint32_t now)
{
    if (actuator->enabled)
        return;
    actuator->cause = sense(actuator);
    if (actuator->cause)
        return;
    actuator->enabled = true;
    actuator->fed_at = now;
    EACH_JOINT (joint, actuator) {
        edge_motion_rest_at(&joint->motion, joint->position);
        joint->target = joint->position;
        joint->powered = true;
    }
}

static void move(edge_actuator *actuator, uint8_t count, const uint8_t *targets, uint32_t now)
{
    if (count != actuator->count)
        edge_actuator_halt(actuator, EDGE_CAUSE_BAD_COMMAND);
    if (!actuator->enabled)
        return;
    actuator->fed_at = now;
    EACH_JOINT (joint, actuator) {
        joint->target = edge_signed(targets + 4 * (joint - actuator->joints));
        if (joint->target < joint->limits.low || joint->target > joint->limits.high)
            edge_actuator_halt(actuator, EDGE_CAUSE_BAD_COMMAND);
    }
}

static void send_state(edge_actuator *actuator, uint32_t token, edge_outbox *outbox)
{
    edge_begin(outbox, STATE);
    edge_put(outbox, token, 4);
    edge_put(outbox, (actuator->enabled ? 1u : 0u) | (actuator->stop_open ? 2u : 0u), 1);
    edge_put(outbox, actuator->cause, 1);
    edge_put(outbox, actuator->count, 1);
    EACH_JOINT (joint, actuator)
        edge_put(outbox, (uint32_t)joint->position, 4);
    EACH_JOINT (joint, actuator)
        edge_put(outbox, (uint32_t)joint->effort, 4);
    edge_end(outbox);
}

void edge_actuator_handle(edge_actuator *actuator, const edge_frame *frame, edge_outbox *outbox, uint32_t now)
{
    const uint8_t *const payload = frame->payload;
    if (!actuator->count || frame->length < 4)
        return;
    switch (frame->type) {
    case SET_LIMITS:
        if (frame->length >= LIMITS_BYTES)
            set_limits(actuator, payload, outbox);
        return;
    case QUERY:
        break;
    case ENABLE:
        enable(actuator, now);
        break;
    case MOVE:
        if (frame->length < 5 || payload[4] < 1 || payload[4] > WIRE_JOINTS || frame->length < 5u + 4u * payload[4])
            return;
        move(actuator, payload[4], payload + 5, now);
        break;
    case HALT:
        edge_actuator_halt(actuator, EDGE_CAUSE_HOST);
        break;
    default:
        return;
    }
    send_state(actuator, edge_unsigned(payload, 4), outbox);
}
