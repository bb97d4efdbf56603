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

typedef enum { BMS_MINUS, BMS_PRECHARGE, BMS_PLUS, BMS_CONTACTORS } bms_contactor;

/* Once, at power-on. */
void bms_init(void);
/* For each frame on the bus. */
void bms_receive(const bms_frame *frame);
/* Every BMS_TASK_MS. It sends at most four frames. */
void bms_task(void);

/* Must not block. */
void port_send(const bms_frame *frame);
bool port_key_is_on(void);
/* The contactor's feedback contact. */
bool port_is_closed(bms_contactor contactor);
/* Called in each task, whether or not the command has changed. */
void port_drive_coil(bms_contactor contactor, bool close);

#endif
