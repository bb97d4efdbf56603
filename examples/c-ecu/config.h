/* The BMS's calibration. -D overrides any of it. */
#ifndef CONFIG_H
#define CONFIG_H

/* The cell: 50 Panasonic 18650PF in parallel, and its bleed resistor. */

#ifndef BMS_CAPACITY_MAH
#define BMS_CAPACITY_MAH 145000
#endif
/* At 25 degC, in even steps from empty to full. */
#ifndef BMS_OCV_MV
#define BMS_OCV_MV \
    {2960, 3239, 3345, 3389, 3459, 3514, 3552, 3578, 3603, 3630, 3664, \
     3707, 3774, 3823, 3863, 3902, 3947, 4001, 4059, 4105, 4174}
#endif
#ifndef BMS_BLEED_MOHM
#define BMS_BLEED_MOHM 5000
#endif
#ifndef BMS_MAX_CELLS
#define BMS_MAX_CELLS 512
#endif

/* Limits. A reading must be beyond one for its debounce time to trip. */

#ifndef BMS_OVER_VOLTAGE_MV
#define BMS_OVER_VOLTAGE_MV 4250
#endif
#ifndef BMS_UNDER_VOLTAGE_MV
#define BMS_UNDER_VOLTAGE_MV 2500
#endif
#ifndef BMS_VOLTAGE_DEBOUNCE_MS
#define BMS_VOLTAGE_DEBOUNCE_MS 300
#endif
#ifndef BMS_OVER_DISCHARGE_MA
#define BMS_OVER_DISCHARGE_MA 400000
#endif
#ifndef BMS_OVER_CHARGE_MA
#define BMS_OVER_CHARGE_MA 200000
#endif
#ifndef BMS_CURRENT_DEBOUNCE_MS
#define BMS_CURRENT_DEBOUNCE_MS 300
#endif
#ifndef BMS_OVER_TEMPERATURE_C
#define BMS_OVER_TEMPERATURE_C 60
#endif
#ifndef BMS_UNDER_TEMPERATURE_C
#define BMS_UNDER_TEMPERATURE_C (-20)
#endif
#ifndef BMS_TEMPERATURE_DEBOUNCE_MS
#define BMS_TEMPERATURE_DEBOUNCE_MS 1000
#endif
#ifndef BMS_MIN_INSULATION_KOHM
#define BMS_MIN_INSULATION_KOHM 500
#endif
#ifndef BMS_INSULATION_DEBOUNCE_MS
#define BMS_INSULATION_DEBOUNCE_MS 1000
#endif

/* What the load and the charger are told to keep to. */

#ifndef BMS_DISCHARGE_LIMIT_MA
#define BMS_DISCHARGE_LIMIT_MA 300000
#endif
#ifndef BMS_CHARGE_LIMIT_MA
#define BMS_CHARGE_LIMIT_MA 150000
#endif
/* A limit is 0 once a cell is at one of these, and whole while all are BMS_TAPER_MV inside it. */
#ifndef BMS_EMPTY_MV
#define BMS_EMPTY_MV 2700
#endif
#ifndef BMS_FULL_MV
#define BMS_FULL_MV 4200
#endif
#ifndef BMS_TAPER_MV
#define BMS_TAPER_MV 300
#endif
/* Both limits also fall to 0 over this span before a temperature trips. */
#ifndef BMS_TAPER_K
#define BMS_TAPER_K 10
#endif

/* Contactors. */

/* How long a feedback contact may disagree with its coil. */
#ifndef BMS_FEEDBACK_MS
#define BMS_FEEDBACK_MS 300
#endif
/* Plus closes once the DC link has been this near the pack's voltage for this long. */
#ifndef BMS_PRECHARGE_GAP_PERMILLE
#define BMS_PRECHARGE_GAP_PERMILLE 20
#endif
#ifndef BMS_PRECHARGE_SETTLE_MS
#define BMS_PRECHARGE_SETTLE_MS 100
#endif
/* It bounds the heat in the resistor if the link is shorted. */
#ifndef BMS_PRECHARGE_TIMEOUT_MS
#define BMS_PRECHARGE_TIMEOUT_MS 1000
#endif

/* The age at which a reading is lost. Each cell's counts by itself. */

#ifndef BMS_CELL_VOLTAGE_TIMEOUT_MS
#define BMS_CELL_VOLTAGE_TIMEOUT_MS 500
#endif
#ifndef BMS_TEMPERATURE_TIMEOUT_MS
#define BMS_TEMPERATURE_TIMEOUT_MS 1750
#endif
#ifndef BMS_CURRENT_TIMEOUT_MS
#define BMS_CURRENT_TIMEOUT_MS 500
#endif
#ifndef BMS_PACK_VOLTAGE_TIMEOUT_MS
#define BMS_PACK_VOLTAGE_TIMEOUT_MS 500
#endif
#ifndef BMS_INSULATION_TIMEOUT_MS
#define BMS_INSULATION_TIMEOUT_MS 1750
#endif

/* Start-up. */

/* Cells are counted for this long from the first reading: more than the slowest message's cycle. */
#ifndef BMS_DISCOVERY_MS
#define BMS_DISCOVERY_MS 600
#endif
/* From power-on until every reading must have come. */
#ifndef BMS_STARTUP_TIMEOUT_MS
#define BMS_STARTUP_TIMEOUT_MS 1500
#endif
/* The cells must add up to the pack's voltage within the sum of these two. */
#ifndef BMS_SUM_TOLERANCE_MV
#define BMS_SUM_TOLERANCE_MV 1500
#endif
#ifndef BMS_SUM_TOLERANCE_PERMILLE
#define BMS_SUM_TOLERANCE_PERMILLE 2
#endif

/* State of charge and balancing. */

/* After this little current for this long, a cell's voltage gives its SoC again. */
#ifndef BMS_REST_MA
#define BMS_REST_MA 1000
#endif
#ifndef BMS_REST_MS
#define BMS_REST_MS 1200000
#endif
/* A cell is bled while its SoC is this far above the emptiest one's. */
#ifndef BMS_BALANCE_BAND_PERMILLE
#define BMS_BALANCE_BAND_PERMILLE 4
#endif
/* No cell is bled below this. */
#ifndef BMS_BALANCE_MIN_MV
#define BMS_BALANCE_MIN_MV 3300
#endif

#endif
