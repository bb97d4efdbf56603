/* The layout of bms.dbc. Each frame begins with a CRC and a counter, and is in Intel order. */
#ifndef FRAMES_H
#define FRAMES_H

#include "bms.h"

typedef enum {
    PACK_CURRENT,
    PACK_VOLTAGE,
    CELL_VOLTAGES,
    CELL_TEMPERATURES,
    INSULATION,
    INPUT_MESSAGES,
    BMS_STATUS = INPUT_MESSAGES,
    BMS_PACK,
    BMS_EXTREMES,
    BMS_LIMITS,
    BMS_BLEED,
    BMS_CELLS,
    MESSAGES
} message;

static const struct {
    uint16_t id;
    uint8_t length;
} LAYOUT[MESSAGES] = {
    [PACK_CURRENT] = {0x110, 5},      [PACK_VOLTAGE] = {0x111, 8}, [CELL_VOLTAGES] = {0x200, 8},
    [CELL_TEMPERATURES] = {0x210, 8}, [INSULATION] = {0x130, 4},   [BMS_STATUS] = {0x120, 8},
    [BMS_PACK] = {0x121, 8},          [BMS_EXTREMES] = {0x122, 8}, [BMS_LIMITS] = {0x123, 6},
    [BMS_BLEED] = {0x220, 8},         [BMS_CELLS] = {0x230, 8},
};

typedef struct {
    uint8_t start, bits;
} field;

static const field COUNTER = {8, 4}, FIRST_CELL = {12, 10}, PAGE = {12, 10};
static const field CURRENT = {16, 24}, BATTERY_VOLTAGE = {16, 24}, SUM_VOLTAGE = {40, 24};
static const field LINK_VOLTAGE = {40, 24}, RESISTANCE = {16, 16};
static const field DISCHARGE_LIMIT = {16, 16}, CHARGE_LIMIT = {32, 16};
static const field STATE = {12, 4}, FAULT = {16, 8}, FAULT_CELL = {24, 10}, CELLS = {34, 10};
static const field SOC = {48, 16};
static const field VOLTAGE_MIN = {16, 14}, VOLTAGE_MAX = {30, 14};
static const field TEMPERATURE_MIN = {44, 10}, TEMPERATURE_MAX = {54, 10};
static const field RESISTORS = {32, 32};
/* The first of several, which follow each other to the end of the frame. */
static const field CELL_VOLTAGE = {22, 14}, CELL_TEMPERATURE = {22, 10};
#define CELLS_PER_PAGE 3

/* "Signal not available" is all ones, but for the current, which is signed. */
#define SNA UINT32_MAX
#define CURRENT_SNA 0x800000
#define RAW_TEMPERATURE(celsius) (((celsius) + 60) * 4)

static inline uint32_t all_ones(field of) {
    return UINT32_MAX >> (32 - of.bits);
}

static inline uint32_t get(uint64_t payload, field of) {
    return (uint32_t)(payload >> of.start) & all_ones(of);
}

static inline uint64_t put(field of, uint32_t raw) {
    return (uint64_t)(raw & all_ones(of)) << of.start;
}

/* SAE J1850, over all bytes but the first. */
static inline uint8_t crc(const bms_frame *frame) {
    static const uint8_t OF_NIBBLE[16] = {0x00, 0x1D, 0x3A, 0x27, 0x74, 0x69, 0x4E, 0x53,
                                          0xE8, 0xF5, 0xD2, 0xCF, 0x9C, 0x81, 0xA6, 0xBB};
    uint8_t sum = 0xFF;
    for (int i = 1; i < frame->length; i++) {
        sum ^= frame->data[i];
        sum = (uint8_t)(sum << 4 ^ OF_NIBBLE[sum >> 4]);
        sum = (uint8_t)(sum << 4 ^ OF_NIBBLE[sum >> 4]);
    }
    return (uint8_t)~sum;
}

static inline uint64_t payload_of(const bms_frame *frame) {
    uint64_t payload = 0;
    for (int i = 0; i < frame->length; i++) payload |= (uint64_t)frame->data[i] << 8 * i;
    return payload;
}

static inline bms_frame frame_of(message kind, uint64_t payload) {
    bms_frame frame = {LAYOUT[kind].id, LAYOUT[kind].length, {0}};
    for (int i = 1; i < frame.length; i++) frame.data[i] = (uint8_t)(payload >> 8 * i);
    frame.data[0] = crc(&frame);
    return frame;
}

#endif
