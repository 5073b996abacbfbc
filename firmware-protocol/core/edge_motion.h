/* One joint's setpoint, moved a millisecond at a time within its limits of speed and acceleration. */
#ifndef EDGE_MOTION_H
#define EDGE_MOTION_H

#include <stdint.h>

/* Higher limits are narrowed to these, which keep the arithmetic within its types. */
#define EDGE_MAX_SPEED UINT32_C(1000000)
#define EDGE_MAX_ACCELERATION UINT32_C(100000000)

/* In these units a millisecond adds the acceleration to the velocity, and the velocity to the position. */
typedef struct {
    int64_t position; /* nanodegrees */
    int32_t velocity; /* microdegrees a second */
} edge_motion;

void edge_motion_rest_at(edge_motion *motion, int32_t millidegrees);
int32_t edge_motion_setpoint(const edge_motion *motion);
void edge_motion_approach(edge_motion *motion, int32_t target, uint32_t speed, uint32_t acceleration);

/* Slows evenly, so as to be at rest after `ms_left` calls. */
void edge_motion_brake(edge_motion *motion, int32_t ms_left);

#endif
