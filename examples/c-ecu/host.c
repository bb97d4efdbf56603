/* The BMS's port for a PC, where cellrig is its bus, its pins and its timer. */
#include "bms.h"
#include "cellrig.h"

static const char *const COIL_PINS[BMS_CONTACTORS] = {"minus", "precharge", "plus"};
static const char *const FEEDBACK_PINS[BMS_CONTACTORS] = {"minus_closed", "precharge_closed",
                                                          "plus_closed"};

static cellrig host;
static bool key, feedback[BMS_CONTACTORS], coils[BMS_CONTACTORS], is_driven[BMS_CONTACTORS];

void port_send(const bms_frame *frame) {
    cellrig_frame out = {.id = frame->id, .length = frame->length};
    memcpy(out.data, frame->data, sizeof frame->data);
    cellrig_send(&host, &out);
}

bool port_key_is_on(void) {
    return key;
}

bool port_is_closed(bms_contactor contactor) {
    return feedback[contactor];
}

void port_drive_coil(bms_contactor contactor, bool close) {
    if (is_driven[contactor] && coils[contactor] == close) return;
    is_driven[contactor] = true;
    coils[contactor] = close;
    cellrig_set_pin(&host, COIL_PINS[contactor], close);
}

static void on_frame(cellrig *rig, const cellrig_frame *frame) {
    (void)rig;
    if (frame->extended || frame->fd) return;
    bms_frame in = {.id = (uint16_t)frame->id, .length = frame->length};
    memcpy(in.data, frame->data, sizeof in.data);
    bms_receive(&in);
}

static void on_pin(cellrig *rig, const char *name, double level) {
    (void)rig;
    if (strcmp(name, "key") == 0) key = level > 0.5;
    for (int i = 0; i < BMS_CONTACTORS; i++) {
        if (strcmp(name, FEEDBACK_PINS[i]) == 0) feedback[i] = level > 0.5;
    }
}

static void on_time(cellrig *rig) {
    (void)rig;
    bms_task();
}

int main(void) {
    host = (cellrig){
        .on_frame = on_frame,
        .on_pin = on_pin,
        .on_time = on_time,
        .period_us = 1000 * BMS_TASK_MS,
    };
    bms_init();
    return cellrig_serve(&host);
}
