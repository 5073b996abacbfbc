/* All that the core asks of a board. None of these may wait. See ../PORTING.md. */
#ifndef EDGE_PORT_H
#define EDGE_PORT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A clock that may start anywhere and wraps. */
uint32_t edge_port_now_ms(void);

/* The next byte from the host, or -1 if there is none. */
int edge_port_read(void);

/* Returns how many of the bytes the link took. */
size_t edge_port_write(const uint8_t *bytes, size_t count);

/* Duty cycles, 0 to 255. Called at every poll. */
void edge_port_cues(uint8_t red, uint8_t green, uint8_t blue, uint8_t motor);

/* 255 if unknown. */
uint8_t edge_port_battery_percent(void);

/* The last three are called only if the board has joints. */

bool edge_port_stop_open(void);

/* Millidegrees and millinewton-metres. Returns false on any fault of the drive. */
bool edge_port_sense(uint8_t joint, int32_t *position, int32_t *effort);

/* Servo to the setpoint, or with `powered` false release the joint. Called at every poll. */
void edge_port_drive(uint8_t joint, bool powered, int32_t setpoint);

#endif
