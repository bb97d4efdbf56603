/* Each task measures, protects, switches, estimates and reports, in that order. */
#include "bms.h"

#include <string.h>

#include "config.h"
#include "frames.h"

/* The cycles of bms.dbc. */
#define REPORT_MS 100
#define BLEED_MS 500
#define CELLS_MS 1000
/* Enough for 512 cells within CELLS_MS. */
#define PAGES_PER_TASK 2
#define CAPACITY_MAS ((int64_t)BMS_CAPACITY_MAH * 3600)

/* These two are in the order of the DBC's value tables. */
typedef enum { STARTING, STANDBY, CLOSED, FAULTED, CLOSING_MINUS, PRECHARGING, CLOSING_PLUS } state;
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
    LOW_INSULATION,
    INSULATION_LOST,
    PRECHARGE_FAILED,
    CONTACTOR_STUCK_OPEN,
    CONTACTOR_WELDED,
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
    /* Within CELLS_MS, which the other cycles divide. */
    int32_t cycle_ms;
    /* The last one received, or the next one to send. */
    uint8_t counter[MESSAGES];

    reading cell_mv[BMS_MAX_CELLS], cell_temperature[BMS_MAX_CELLS];
    reading current_ma, battery_mv, link_mv, insulation_kohm;
    summary voltages, temperatures;
    /* `cells` is 0 until start-up has settled it. */
    int cells_heard, cells;
    int32_t discovery_ms;

    state state;
    bool key;
    fault fault;
    int fault_cell;
    int32_t present_ms[FAULTS];
    bool coil[BMS_CONTACTORS];
    int32_t stuck_ms[BMS_CONTACTORS], welded_ms[BMS_CONTACTORS], precharged_ms;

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

static void receive_value(uint64_t payload, field slot, reading *into, int32_t timeout_ms) {
    const uint32_t raw = get(payload, slot);
    if (raw != all_ones(slot)) *into = (reading){(int32_t)raw, timeout_ms};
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
        receive_value(payload, BATTERY_VOLTAGE, &bms.battery_mv, BMS_PACK_VOLTAGE_TIMEOUT_MS);
        receive_value(payload, LINK_VOLTAGE, &bms.link_mv, BMS_PACK_VOLTAGE_TIMEOUT_MS);
        break;
    case INSULATION:
        receive_value(payload, RESISTANCE, &bms.insulation_kohm, BMS_INSULATION_TIMEOUT_MS);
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

static bool has_pack_voltages(void) {
    return is_valid(bms.battery_mv) && is_valid(bms.link_mv);
}

static bool has_every_reading(void) {
    return has_all(bms.voltages) && has_all(bms.temperatures) && is_valid(bms.current_ma) &&
           has_pack_voltages() && is_valid(bms.insulation_kohm);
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
    age(&bms.link_mv);
    age(&bms.insulation_kohm);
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
    const bool leaks =
        is_valid(bms.insulation_kohm) && bms.insulation_kohm.value < BMS_MIN_INSULATION_KOHM;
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
    any |= watch(LOW_INSULATION, leaks, BMS_INSULATION_DEBOUNCE_MS, 0);
    return any;
}

/* A reading's timeout is its debounce. */
static bool watch_sensors(void) {
    bool any = false;
    any |= watch(CELL_VOLTAGE_LOST, !has_all(bms.voltages), 0, bms.voltages.lost_cell);
    any |= watch(TEMPERATURE_LOST, !has_all(bms.temperatures), 0, bms.temperatures.lost_cell);
    any |= watch(CURRENT_LOST, !is_valid(bms.current_ma), 0, 0);
    any |= watch(PACK_VOLTAGE_LOST, !has_pack_voltages(), 0, 0);
    any |= watch(INSULATION_LOST, !is_valid(bms.insulation_kohm), 0, 0);
    any |= watch(CELL_COUNT, !bms.cells || bms.cells_heard > bms.cells, 0, 0);
    return any;
}

/* Returns whether a contactor is closed that should not be. */
static bool watch_contactors(void) {
    bool any = false;
    for (bms_contactor i = BMS_MINUS; i < BMS_CONTACTORS; i++) {
        const bool is_closed = port_is_closed(i);
        const bool stuck = bms.coil[i] && !is_closed, welded = !bms.coil[i] && is_closed;
        watch(CONTACTOR_STUCK_OPEN, has_lasted(&bms.stuck_ms[i], stuck, BMS_FEEDBACK_MS), 0, 0);
        /* It replaces an earlier fault, which would suggest that the pack is disconnected. */
        if (has_lasted(&bms.welded_ms[i], welded, BMS_FEEDBACK_MS)) {
            bms.fault = CONTACTOR_WELDED, bms.fault_cell = 0;
        }
        any |= welded;
    }
    /* An open resistor and a shorted link look alike: the link's voltage does not come up. */
    watch(PRECHARGE_FAILED, bms.state == PRECHARGING, BMS_PRECHARGE_TIMEOUT_MS, 0);
    return any;
}

/* Returns whether the contactors may close: not even on a fault that is still being debounced. */
static bool protect(void) {
    const bool key = port_key_is_on();
    if (key && !bms.key) bms.fault = NO_FAULT, bms.fault_cell = 0;
    bms.key = key;

    const bool started = has_lasted(&bms.uptime_ms, true, BMS_STARTUP_TIMEOUT_MS) || bms.cells;
    const bool beyond_limit = watch_limits();
    const bool still_closed = watch_contactors();
    return started && !watch_sensors() && !beyond_limit && !still_closed;
}

/* Contactors */

static bool is_precharged(void) {
    const int32_t gap_mv = magnitude(bms.battery_mv.value - bms.link_mv.value);
    const bool is_near = bms.state == PRECHARGING && port_is_closed(BMS_PRECHARGE) &&
                         gap_mv <= bms.battery_mv.value * BMS_PRECHARGE_GAP_PERMILLE / 1000;
    return has_lasted(&bms.precharged_ms, is_near, BMS_PRECHARGE_SETTLE_MS);
}

static state next_state(bool may_close) {
    const bool precharged = is_precharged();
    if (bms.fault != NO_FAULT) return FAULTED;
    if (!bms.key) return bms.cells ? STANDBY : STARTING;
    switch (bms.state) {
    case STARTING: return bms.cells ? STANDBY : STARTING;
    case STANDBY: return may_close ? CLOSING_MINUS : STANDBY;
    case CLOSING_MINUS: return port_is_closed(BMS_MINUS) ? PRECHARGING : CLOSING_MINUS;
    case PRECHARGING: return precharged ? CLOSING_PLUS : PRECHARGING;
    case CLOSING_PLUS: return port_is_closed(BMS_PLUS) ? CLOSED : CLOSING_PLUS;
    case CLOSED: return CLOSED;
    case FAULTED: return STARTING;
    }
    return FAULTED;
}

static void switch_contactors(bool may_close) {
    const state now = bms.state = next_state(may_close);
    bms.coil[BMS_PLUS] = now == CLOSING_PLUS || now == CLOSED;
    bms.coil[BMS_PRECHARGE] = now == PRECHARGING || now == CLOSING_PLUS;
    bms.coil[BMS_MINUS] = now == CLOSING_MINUS || now == PRECHARGING || bms.coil[BMS_PLUS];
    for (bms_contactor i = BMS_MINUS; i < BMS_CONTACTORS; i++) port_drive_coil(i, bms.coil[i]);
}

/* Current limits */

/* All of `limit_ma` while `headroom` is `span` or more, and nothing once it is used up. */
static int32_t taper(int32_t limit_ma, int32_t headroom, int32_t span) {
    return (int32_t)(limit_ma * clamp(headroom, 0, span) / span);
}

static int32_t allowed_ma(int32_t limit_ma, int32_t headroom_mv) {
    const summary t = bms.temperatures;
    const int32_t span = RAW_TEMPERATURE(BMS_TAPER_K) - RAW_TEMPERATURE(0);
    limit_ma = taper(limit_ma, RAW_TEMPERATURE(BMS_OVER_TEMPERATURE_C) - t.max, span);
    limit_ma = taper(limit_ma, t.min - RAW_TEMPERATURE(BMS_UNDER_TEMPERATURE_C), span);
    return taper(limit_ma, headroom_mv, BMS_TAPER_MV);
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
    /* The contactors are open until the cells are counted, so they begin at rest. */
    const bool is_first = bms.soc_bp == SNA;
    const bool at_rest = has_every_reading() && magnitude(bms.current_ma.value) <= BMS_REST_MA;
    if (is_first || has_lasted(&bms.rest_ms, at_rest, BMS_REST_MS)) read_charge_from_voltage();
    if (is_valid(bms.current_ma)) bms.drawn_uas += (int64_t)bms.current_ma.value * BMS_TASK_MS;
    const bool is_due = bms.cycle_ms % BLEED_MS == 0;
    if (is_due) {
        count_charge();
        choose_bleeding();
    }
    if (is_first || is_due) bms.soc_bp = mean_soc_bp();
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

static void report_pack(void) {
    const bool has_v = bms.cells && has_all(bms.voltages);
    const int32_t current_ma = is_valid(bms.current_ma) ? bms.current_ma.value : CURRENT_SNA;
    send(BMS_PACK,
         put(CURRENT, (uint32_t)current_ma) | put(SUM_VOLTAGE, or_sna(has_v, bms.voltages.sum)));
}

static void report_extremes(void) {
    const summary v = bms.voltages, t = bms.temperatures;
    const bool has_v = bms.cells && has_all(v), has_t = bms.cells && has_all(t);
    send(BMS_EXTREMES,
         put(VOLTAGE_MIN, or_sna(has_v, v.min)) | put(VOLTAGE_MAX, or_sna(has_v, v.max)) |
             put(TEMPERATURE_MIN, or_sna(has_t, t.min)) | put(TEMPERATURE_MAX, or_sna(has_t, t.max)));
}

static void report_limits(void) {
    int32_t discharge_ma = 0, charge_ma = 0;
    if (bms.state == CLOSED) {
        discharge_ma = allowed_ma(BMS_DISCHARGE_LIMIT_MA, bms.voltages.min - BMS_EMPTY_MV);
        charge_ma = allowed_ma(BMS_CHARGE_LIMIT_MA, BMS_FULL_MV - bms.voltages.max);
    }
    send(BMS_LIMITS, put(DISCHARGE_LIMIT, (uint32_t)discharge_ma / 100) |
                         put(CHARGE_LIMIT, (uint32_t)charge_ma / 100));
}

static void report_cells(int page) {
    int cell = page * CELLS_PER_PAGE;
    if (cell >= bms.cells) return;
    uint64_t payload = put(PAGE, (uint32_t)page);
    field slot = CELL_VOLTAGE;
    for (; slot.start + slot.bits <= 64; slot.start = (uint8_t)(slot.start + slot.bits), cell++) {
        const reading voltage = cell < bms.cells ? bms.cell_mv[cell] : (reading){0, 0};
        payload |= put(slot, or_sna(is_valid(voltage), voltage.value));
    }
    send(BMS_CELLS, payload);
}

/* One frame in each task, until every cell has had its bit. */
static void command_bleeding(void) {
    const int first = bms.cycle_ms % BLEED_MS / BMS_TASK_MS * RESISTORS.bits;
    if (first >= bms.cells) return;
    uint32_t bits = 0;
    for (int i = 0; i < RESISTORS.bits && first + i < bms.cells; i++) {
        bits |= (uint32_t)bms.bleeding[first + i] << i;
    }
    send(BMS_BLEED, put(FIRST_CELL, (uint32_t)first) | put(RESISTORS, bits));
}

static void report(void) {
    switch (bms.cycle_ms % REPORT_MS / BMS_TASK_MS) {
    case 0: report_status(); break;
    case 1: report_pack(); break;
    case 2: report_extremes(); break;
    case 3: report_limits(); break;
    }
    command_bleeding();
    const int first_page = bms.cycle_ms / BMS_TASK_MS * PAGES_PER_TASK;
    for (int i = 0; i < PAGES_PER_TASK; i++) report_cells(first_page + i);
}

void bms_init(void) {
    memset(&bms, 0, sizeof bms);
    /* No counter has this value, so the first frame is taken whatever its own. */
    memset(bms.counter, 0xFF, INPUT_MESSAGES);
    bms.soc_bp = SNA;
}

void bms_task(void) {
    measure();
    switch_contactors(protect());
    estimate();
    report();
    bms.cycle_ms = (bms.cycle_ms + BMS_TASK_MS) % CELLS_MS;
}
