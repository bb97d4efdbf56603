/* A BMS for 1 to 512 cells in series, in portable C99: no heap, no floating point, no I/O of its own.
 *
 * A port calls the bms_ functions from one context, and provides the port_ functions.
 */
#ifndef BMS_H
#define BMS_H

#include <stdbool.h>
#include <stdint.h>

#define BMS_TASK_MS 10

/* A classic CAN frame with an 11-bit identifier. */
typedef struct {
    uint16_t id;
    uint8_t length;
    uint8_t data[8];
} bms_frame;

typedef enum { BMS_IN_KEY, BMS_INPUTS } bms_input;
typedef enum { BMS_OUT_CONTACTOR, BMS_OUTPUTS } bms_output;

/* Once, at power-on. */
void bms_init(void);
/* For each frame on the bus. */
void bms_receive(const bms_frame *frame);
/* Every BMS_TASK_MS. It sends at most three frames, which is what a CAN controller's mailboxes hold. */
void bms_task(void);

/* Must not block. */
void port_send(const bms_frame *frame);
bool port_read(bms_input input);
/* Called in each task, whether or not the level has changed. */
void port_write(bms_output output, bool level);

#endif
