/* The BMS's port for a PC, where cellrig is its bus, its pins and its timer. */
#include "bms.h"
#include "cellrig.h"

static const char *const INPUT_NAMES[BMS_INPUTS] = {[BMS_IN_KEY] = "key"};
static const char *const OUTPUT_NAMES[BMS_OUTPUTS] = {[BMS_OUT_CONTACTOR] = "contactor"};

static cellrig host;
static bool inputs[BMS_INPUTS], outputs[BMS_OUTPUTS], is_driven[BMS_OUTPUTS];

void port_send(const bms_frame *frame) {
    cellrig_frame out = {.id = frame->id, .length = frame->length};
    memcpy(out.data, frame->data, sizeof frame->data);
    cellrig_send(&host, &out);
}

bool port_read(bms_input input) {
    return inputs[input];
}

void port_write(bms_output output, bool level) {
    if (is_driven[output] && outputs[output] == level) return;
    is_driven[output] = true;
    outputs[output] = level;
    cellrig_set_pin(&host, OUTPUT_NAMES[output], level);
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
    for (int input = 0; input < BMS_INPUTS; input++) {
        if (strcmp(name, INPUT_NAMES[input]) == 0) inputs[input] = level > 0.5;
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
