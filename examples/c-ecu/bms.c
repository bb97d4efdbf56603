/* Each task measures, protects, switches, estimates and reports, in that order. */
#include "bms.h"

#include <string.h>

#include "config.h"
#include "frames.h"

/* The cycles of bms.dbc. */
#define REPORT_MS 100
#define BLEED_MS 500
#define CAPACITY_MAS ((int64_t)BMS_CAPACITY_MAH * 3600)

/* These two are in the order of the DBC's value tables. */
typedef enum { STARTING, STANDBY, CLOSED, FAULTED } state;
typedef enum {
    NO_FAULT,
    OVER_VOLTAGE,
    UNDER_VOLTAGE,
    OVER_DISCHARGE_CURRENT,
    OVER_CHARGE_CURRENT,
    OVER_TEMPERATURE,
    UNDER_TEMPERATURE,
    CELL_VOLTAGE_LOST,
    TEMPERATURE_LOST,
    CURRENT_LOST,
    PACK_VOLTAGE_LOST,
    CELL_COUNT,
    FAULTS
} fault;

typedef struct {
    int32_t value;
    /* How much longer it is valid. It counts down, so the clock's wrap cannot revive it. */
    int32_t life_ms;
} reading;

/* Of the valid readings of all cells. Cells count from 1 here, and 0 is none. */
typedef struct {
    int32_t min, max, sum;
    int min_cell, max_cell, lost_cell;
} summary;

static struct {
    /* It stops once start-up is over. */
    int32_t uptime_ms;
    /* Within BLEED_MS, of which REPORT_MS is a part. */
    int32_t cycle_ms;
    /* The last one received, or the next one to send. */
    uint8_t counter[MESSAGES];

    reading cell_mv[BMS_MAX_CELLS], cell_temperature[BMS_MAX_CELLS], current_ma, battery_mv;
    summary voltages, temperatures;
    /* `cells` is 0 until start-up has settled it. */
    int cells_heard, cells;
    int32_t discovery_ms;

    state state;
    bool key;
    fault fault;
    int fault_cell;
    int32_t present_ms[FAULTS];

    int32_t charge_mas[BMS_MAX_CELLS];
    /* What has left the pack and is not yet taken from the cells, in mA ms. */
    int64_t drawn_uas;
    int32_t rest_ms;
    uint32_t soc_bp;
    bool bleeding[BMS_MAX_CELLS];
} bms;

static int32_t magnitude(int32_t value) {
    return value < 0 ? -value : value;
}

static int64_t clamp(int64_t value, int64_t low, int64_t high) {
    return value < low ? low : value > high ? high : value;
}

/* Whether `condition` has held for `duration_ms`. */
static bool has_lasted(int32_t *timer_ms, bool condition, int32_t duration_ms) {
    const bool lasted = condition && *timer_ms >= duration_ms;
    if (!lasted) *timer_ms = condition ? *timer_ms + BMS_TASK_MS : 0;
    return lasted;
}

/* Measurement */

static bool is_valid(reading of) {
    return of.life_ms > 0;
}

static void receive_cells(uint64_t payload, field slot, reading *cells, int32_t timeout_ms) {
    int cell = (int)get(payload, FIRST_CELL);
    for (; slot.start + slot.bits <= 64; slot.start = (uint8_t)(slot.start + slot.bits), cell++) {
        const uint32_t raw = get(payload, slot);
        if (raw == all_ones(slot)) continue;
        if (cell >= bms.cells_heard) bms.cells_heard = cell + 1;
        if (cell < BMS_MAX_CELLS) cells[cell] = (reading){(int32_t)raw, timeout_ms};
    }
}

void bms_receive(const bms_frame *frame) {
    int kind = 0;
    while (kind < INPUT_MESSAGES && LAYOUT[kind].id != frame->id) kind++;
    if (kind == INPUT_MESSAGES || frame->length != LAYOUT[kind].length) return;
    if (frame->data[0] != crc(frame)) return;
    const uint64_t payload = payload_of(frame);
    /* A counter that stands still is a sender that hangs. */
    if (get(payload, COUNTER) == bms.counter[kind]) return;
    bms.counter[kind] = (uint8_t)get(payload, COUNTER);

    uint32_t raw;
    switch (kind) {
    case PACK_CURRENT:
        raw = get(payload, CURRENT);
        if (raw == CURRENT_SNA) break;
        /* Flipping the sign bit and subtracting it extends the sign. */
        bms.current_ma = (reading){(int32_t)(raw ^ 0x800000) - 0x800000, BMS_CURRENT_TIMEOUT_MS};
        break;
    case PACK_VOLTAGE:
        raw = get(payload, BATTERY_VOLTAGE);
        if (raw == all_ones(BATTERY_VOLTAGE)) break;
        bms.battery_mv = (reading){(int32_t)raw, BMS_PACK_VOLTAGE_TIMEOUT_MS};
        break;
    case CELL_VOLTAGES:
        receive_cells(payload, CELL_VOLTAGE, bms.cell_mv, BMS_CELL_VOLTAGE_TIMEOUT_MS);
        break;
    case CELL_TEMPERATURES:
        receive_cells(payload, CELL_TEMPERATURE, bms.cell_temperature, BMS_TEMPERATURE_TIMEOUT_MS);
        break;
    }
}

static void age(reading *of) {
    if (is_valid(*of)) of->life_ms -= BMS_TASK_MS;
}

/* Ages the readings on the way. */
static summary summarize(reading *cells, int count) {
    summary all = {.min = INT32_MAX, .max = INT32_MIN};
    for (int cell = 1; cell <= count; cell++) {
        reading *one = &cells[cell - 1];
        age(one);
        if (!is_valid(*one)) {
            if (!all.lost_cell) all.lost_cell = cell;
            continue;
        }
        all.sum += one->value;
        if (one->value < all.min) all.min = one->value, all.min_cell = cell;
        if (one->value > all.max) all.max = one->value, all.max_cell = cell;
    }
    return all;
}

static bool has_all(summary of) {
    return of.min_cell && !of.lost_cell;
}

static bool has_every_reading(void) {
    return has_all(bms.voltages) && has_all(bms.temperatures) && is_valid(bms.current_ma) &&
           is_valid(bms.battery_mv);
}

/* A silent last cell looks like a shorter pack, until the sum is held against the pack's voltage. */
static bool cells_add_up(void) {
    const int32_t pack_mv = bms.battery_mv.value;
    return magnitude(bms.voltages.sum - pack_mv) <=
           BMS_SUM_TOLERANCE_MV + pack_mv / 1000 * BMS_SUM_TOLERANCE_PERMILLE;
}

static void measure(void) {
    const int count = bms.cells ? bms.cells : (int)clamp(bms.cells_heard, 0, BMS_MAX_CELLS);
    bms.voltages = summarize(bms.cell_mv, count);
    bms.temperatures = summarize(bms.cell_temperature, count);
    age(&bms.current_ma);
    age(&bms.battery_mv);
    if (!bms.cells && has_lasted(&bms.discovery_ms, count > 0, BMS_DISCOVERY_MS) &&
        has_every_reading() && cells_add_up()) {
        bms.cells = count;
    }
}

/* Protection */

/* Latches the first fault that lasts. Returns whether its cause is there. */
static bool watch(fault code, bool present, int32_t debounce_ms, int cell) {
    if (has_lasted(&bms.present_ms[code], present, debounce_ms) && bms.fault == NO_FAULT) {
        bms.fault = code;
        bms.fault_cell = cell;
    }
    return present;
}

static bool watch_limits(void) {
    const summary v = bms.voltages, t = bms.temperatures;
    const int32_t current_ma = is_valid(bms.current_ma) ? bms.current_ma.value : 0;
    bool any = false;
    any |= watch(OVER_VOLTAGE, v.max > BMS_OVER_VOLTAGE_MV, BMS_VOLTAGE_DEBOUNCE_MS, v.max_cell);
    any |= watch(UNDER_VOLTAGE, v.min < BMS_UNDER_VOLTAGE_MV, BMS_VOLTAGE_DEBOUNCE_MS, v.min_cell);
    any |= watch(OVER_DISCHARGE_CURRENT, current_ma > BMS_OVER_DISCHARGE_MA,
                 BMS_CURRENT_DEBOUNCE_MS, 0);
    any |= watch(OVER_CHARGE_CURRENT, -current_ma > BMS_OVER_CHARGE_MA, BMS_CURRENT_DEBOUNCE_MS, 0);
    any |= watch(OVER_TEMPERATURE, t.max > RAW_TEMPERATURE(BMS_OVER_TEMPERATURE_C),
                 BMS_TEMPERATURE_DEBOUNCE_MS, t.max_cell);
    any |= watch(UNDER_TEMPERATURE, t.min < RAW_TEMPERATURE(BMS_UNDER_TEMPERATURE_C),
                 BMS_TEMPERATURE_DEBOUNCE_MS, t.min_cell);
    return any;
}

/* A reading's timeout is its debounce. */
static bool watch_sensors(void) {
    bool any = false;
    any |= watch(CELL_VOLTAGE_LOST, !has_all(bms.voltages), 0, bms.voltages.lost_cell);
    any |= watch(TEMPERATURE_LOST, !has_all(bms.temperatures), 0, bms.temperatures.lost_cell);
    any |= watch(CURRENT_LOST, !is_valid(bms.current_ma), 0, 0);
    any |= watch(PACK_VOLTAGE_LOST, !is_valid(bms.battery_mv), 0, 0);
    any |= watch(CELL_COUNT, !bms.cells || bms.cells_heard > bms.cells, 0, 0);
    return any;
}

/* Returns whether the contactor may close: not even on a fault that is still being debounced. */
static bool protect(void) {
    const bool key = port_read(BMS_IN_KEY);
    if (key && !bms.key) bms.fault = NO_FAULT, bms.fault_cell = 0;
    bms.key = key;

    const bool started = has_lasted(&bms.uptime_ms, true, BMS_STARTUP_TIMEOUT_MS) || bms.cells;
    const bool beyond_limit = watch_limits();
    return started && !watch_sensors() && !beyond_limit;
}

/* Contactor */

static state next_state(bool may_close) {
    if (bms.fault != NO_FAULT) return FAULTED;
    switch (bms.state) {
    case STARTING: return bms.cells ? STANDBY : STARTING;
    case STANDBY: return bms.key && may_close ? CLOSED : STANDBY;
    case CLOSED: return bms.key ? CLOSED : STANDBY;
    case FAULTED: return STARTING;
    }
    return FAULTED;
}

static void switch_contactor(bool may_close) {
    bms.state = next_state(may_close);
    port_write(BMS_OUT_CONTACTOR, bms.state == CLOSED);
}

/* State of charge and balancing */

static int32_t charge_at_rest_mas(int32_t voltage_mv) {
    static const int32_t OCV_MV[] = BMS_OCV_MV;
    const int steps = (int)(sizeof OCV_MV / sizeof OCV_MV[0]) - 1;
    int below = 0;
    while (below < steps - 1 && voltage_mv > OCV_MV[below + 1]) below++;
    const int64_t step_mv = OCV_MV[below + 1] - OCV_MV[below];
    const int64_t along_mv = below * step_mv + voltage_mv - OCV_MV[below];
    return (int32_t)clamp(CAPACITY_MAS * along_mv / (steps * step_mv), 0, CAPACITY_MAS);
}

static void read_charge_from_voltage(void) {
    for (int i = 0; i < bms.cells; i++) bms.charge_mas[i] = charge_at_rest_mas(bms.cell_mv[i].value);
    bms.drawn_uas = 0;
    bms.rest_ms = 0;
}

/* Once in each BLEED_MS: charges the cells' accounts with the load and with their resistors. */
static void count_charge(void) {
    const int64_t drawn_mas = bms.drawn_uas / 1000;
    bms.drawn_uas %= 1000;
    for (int i = 0; i < bms.cells; i++) {
        const int32_t bled_mas =
            bms.bleeding[i] ? bms.cell_mv[i].value * BLEED_MS / BMS_BLEED_MOHM : 0;
        bms.charge_mas[i] = (int32_t)clamp(bms.charge_mas[i] - drawn_mas - bled_mas, 0, CAPACITY_MAS);
    }
}

static void choose_bleeding(void) {
    int32_t lowest_mas = INT32_MAX;
    for (int i = 0; i < bms.cells; i++) {
        if (bms.charge_mas[i] < lowest_mas) lowest_mas = bms.charge_mas[i];
    }
    const int64_t target_mas = lowest_mas + CAPACITY_MAS * BMS_BALANCE_BAND_PERMILLE / 1000;
    for (int i = 0; i < bms.cells; i++) {
        bms.bleeding[i] = bms.state == CLOSED && bms.charge_mas[i] > target_mas &&
                          bms.cell_mv[i].value > BMS_BALANCE_MIN_MV;
    }
}

static uint32_t mean_soc_bp(void) {
    int64_t sum_mas = 0;
    for (int i = 0; i < bms.cells; i++) sum_mas += bms.charge_mas[i];
    return (uint32_t)((sum_mas / bms.cells * 10000 + CAPACITY_MAS / 2) / CAPACITY_MAS);
}

static void estimate(void) {
    if (!bms.cells) return;
    /* The contactor is open until the cells are counted, so they begin at rest. */
    const bool is_first = bms.soc_bp == SNA;
    const bool at_rest = has_every_reading() && magnitude(bms.current_ma.value) <= BMS_REST_MA;
    if (is_first || has_lasted(&bms.rest_ms, at_rest, BMS_REST_MS)) read_charge_from_voltage();
    if (is_valid(bms.current_ma)) bms.drawn_uas += (int64_t)bms.current_ma.value * BMS_TASK_MS;
    if (bms.cycle_ms == 0) {
        count_charge();
        choose_bleeding();
    }
    if (is_first || bms.cycle_ms == 0) bms.soc_bp = mean_soc_bp();
}

/* Reports */

static void send(message kind, uint64_t payload) {
    const bms_frame frame = frame_of(kind, payload | put(COUNTER, bms.counter[kind]++));
    port_send(&frame);
}

static uint32_t or_sna(bool valid, int32_t value) {
    return valid ? (uint32_t)value : SNA;
}

static void report_status(void) {
    send(BMS_STATUS, put(STATE, bms.state) | put(FAULT, bms.fault) |
                         put(FAULT_CELL, (uint32_t)bms.fault_cell) |
                         put(CELLS, (uint32_t)bms.cells) | put(SOC, bms.soc_bp));
}

static void report_measurements(void) {
    const summary v = bms.voltages, t = bms.temperatures;
    const bool has_v = bms.cells && has_all(v), has_t = bms.cells && has_all(t);
    const int32_t current_ma = is_valid(bms.current_ma) ? bms.current_ma.value : CURRENT_SNA;
    send(BMS_PACK, put(CURRENT, (uint32_t)current_ma) | put(SUM_VOLTAGE, or_sna(has_v, v.sum)));
    send(BMS_EXTREMES,
         put(VOLTAGE_MIN, or_sna(has_v, v.min)) | put(VOLTAGE_MAX, or_sna(has_v, v.max)) |
             put(TEMPERATURE_MIN, or_sna(has_t, t.min)) | put(TEMPERATURE_MAX, or_sna(has_t, t.max)));
}

/* One frame in each task, until every cell has had its bit. */
static void command_bleeding(void) {
    const int first = bms.cycle_ms / BMS_TASK_MS * RESISTORS.bits;
    if (first >= bms.cells) return;
    uint32_t bits = 0;
    for (int i = 0; i < RESISTORS.bits && first + i < bms.cells; i++) {
        bits |= (uint32_t)bms.bleeding[first + i] << i;
    }
    send(BMS_BLEED, put(FIRST_CELL, (uint32_t)first) | put(RESISTORS, bits));
}

static void report(void) {
    if (bms.cycle_ms % REPORT_MS == 0) report_status();
    if (bms.cycle_ms % REPORT_MS == BMS_TASK_MS) report_measurements();
    command_bleeding();
}

void bms_init(void) {
    memset(&bms, 0, sizeof bms);
    /* No counter has this value, so the first frame is taken whatever its own. */
    memset(bms.counter, 0xFF, INPUT_MESSAGES);
    bms.soc_bp = SNA;
}

void bms_task(void) {
    measure();
    switch_contactor(protect());
    estimate();
    report();
    bms.cycle_ms = (bms.cycle_ms + BMS_TASK_MS) % BLEED_MS;
}
