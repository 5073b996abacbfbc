#include "edge_motion.h"

#define NANO_A_MILLI INT64_C(1000000)

void edge_motion_rest_at(edge_motion *motion, int32_t millidegrees)
{
    *motion = (edge_motion){millidegrees * NANO_A_MILLI, 0};
}

int32_t edge_motion_setpoint(const edge_motion *motion)
{
    return (int32_t)(motion->position / NANO_A_MILLI);
}

/* How far a joint goes if it moves at `velocity` now and then slows as hard as it may. */
static int64_t stopping_distance(int32_t velocity, int32_t change)
{
    const int64_t steps = velocity > 0 ? (velocity + change - 1) / change : 0;
    return steps * velocity - change * steps * (steps - 1) / 2;
}

void edge_motion_approach(edge_motion *motion, int32_t target, uint32_t speed, uint32_t acceleration)
{
    const int64_t offset = target * NANO_A_MILLI - motion->position;
    const int32_t sign = offset < 0 || (offset == 0 && motion->velocity < 0) ? -1 : 1;
    const int64_t distance = offset * sign;
    const int32_t top = (int32_t)speed * 1000, change = (int32_t)acceleration;
    int32_t velocity = motion->velocity * sign;
    const int32_t faster = velocity + change < top ? velocity + change : top;

    if (velocity >= 0 && velocity <= change && distance <= change)
        velocity = distance < top ? (int32_t)distance : top;
    else if (velocity < 0 ? faster <= 0 : stopping_distance(faster, change) <= distance)
        velocity = faster;
    else if (velocity < 0)
        velocity = 0;
    else if (stopping_distance(velocity, change) > distance)
        velocity -= change;
    motion->velocity = velocity * sign;
    motion->position += motion->velocity;
}

void edge_motion_brake(edge_motion *motion, int32_t ms_left)
{
    motion->velocity -= motion->velocity / ms_left;
    motion->position += motion->velocity;
}
