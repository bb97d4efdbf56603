/* Puts C or C++ code on cellrig's simulated time: cellrig run SCENARIO --ecu exec:./PROGRAM
 *
 *     static void on_time(cellrig *rig) {
 *         cellrig_frame status = {.id = 0x123, .length = 1, .data = {0x01}};
 *         cellrig_send(rig, &status);
 *         cellrig_set_pin(rig, "contactor", 1);
 *     }
 *
 *     int main(void) {
 *         cellrig rig = {.on_time = on_time, .period_us = 10000};
 *         return cellrig_serve(&rig);
 *     }
 *
 * Standard input and output are the link, so print to standard error, which goes to ecu.log.
 * Call these functions from one thread. docs/sil.md has the protocol.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef CELLRIG_H
#define CELLRIG_H

#include <locale.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct cellrig_frame {
    uint32_t id;
    bool extended; /* The id has 29 bits, not 11. */
    bool fd;
    uint8_t length; /* In bytes: 0 to 8, and for CAN FD also 12, 16, 20, 24, 32, 48 or 64. */
    uint8_t data[64];
} cellrig_frame;

/* Start from all zeros. Any callback may be left out, and any may send frames and set pins. */
typedef struct cellrig cellrig;
struct cellrig {
    void (*on_frame)(cellrig *rig, const cellrig_frame *frame);
    /* Called in each step for each pin that the rig drives, changed or not. */
    void (*on_pin)(cellrig *rig, const char *name, double level);
    /* Called at each multiple of period_us, like a timer's interrupt, whatever the rig's tick.
     * With a period of 0 it is called once, at the end of each step. */
    void (*on_time)(cellrig *rig);
    uint64_t period_us;
    void *user;
    /* The time since power-on, which stamps all that is sent. cellrig_serve keeps it. */
    uint64_t now_us;
};

/* Names that end in an underscore are private. */

static inline void cellrig_misuse_(const char *what) {
    fprintf(stderr, "cellrig.h: %s\n", what);
    abort();
}

static inline char *cellrig_put_hex_(char *out, uint32_t value, int digits) {
    while (digits-- > 0) *out++ = "0123456789ABCDEF"[value >> 4 * digits & 15];
    return out;
}

static inline void cellrig_put_stamp_(const cellrig *rig) {
    char text[24], *end = text + sizeof text, *start = end;
    uint64_t rest = rig->now_us;
    *--start = '\n';
    do *--start = (char)('0' + rest % 10);
    while ((rest /= 10) > 0);
    *--start = '@';
    *--start = ' ';
    fwrite(start, 1, (size_t)(end - start), stdout);
}

/* Aborts if the id or the length is too large for the kind of frame. */
static inline void cellrig_send(cellrig *rig, const cellrig_frame *frame) {
    char text[8 + 3 + 2 * sizeof frame->data], *end;
    if (frame->id > (frame->extended ? 0x1FFFFFFFu : 0x7FFu))
        cellrig_misuse_("a frame's id has 11 bits, or 29 if `extended` is set");
    if (frame->length > (frame->fd ? 64 : 8))
        cellrig_misuse_("a frame has up to 8 bytes, or 64 if `fd` is set");
    end = cellrig_put_hex_(text, frame->id, frame->extended ? 8 : 3);
    *end++ = '#';
    if (frame->fd) {
        *end++ = '#';
        *end++ = '0';
    }
    for (int i = 0; i < frame->length; i++) end = cellrig_put_hex_(end, frame->data[i], 2);
    fwrite(text, 1, (size_t)(end - text), stdout);
    cellrig_put_stamp_(rig);
}

/* The link has a decimal point, whatever locale the program has set. */
static inline void cellrig_swap_mark_(char *number, char from, char to) {
    char *mark = strchr(number, from);
    if (mark) *mark = to;
}

/* The level holds until it is set again. A mapping knows the pin as `pin.NAME`. */
static inline void cellrig_set_pin(cellrig *rig, const char *name, double level) {
    char number[32];
    snprintf(number, sizeof number, "%.17g", level);
    cellrig_swap_mark_(number, *localeconv()->decimal_point, '.');
    printf("pin %s %s", name, number);
    cellrig_put_stamp_(rig);
}

static inline int cellrig_digit_(char c) {
    if (c >= '0' && c <= '9') return c - '0';
    if (c >= 'A' && c <= 'F') return c - 'A' + 10;
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

static inline bool cellrig_is_end_(const char *text) {
    return text[text[0] == '\r'] == '\n';
}

static inline bool cellrig_read_frame_(cellrig *rig, const char *line) {
    cellrig_frame frame;
    const char *at = line;
    int high, low;
    memset(&frame, 0, sizeof frame);
    for (; (low = cellrig_digit_(*at)) >= 0; at++) frame.id = frame.id << 4 | (uint32_t)low;
    frame.extended = at - line == 8;
    if ((!frame.extended && at - line != 3) || *at++ != '#') return false;
    frame.fd = at[0] == '#' && cellrig_digit_(at[1]) >= 0;
    if (frame.fd) at += 2;
    for (; (high = cellrig_digit_(at[0])) >= 0 && (low = cellrig_digit_(at[1])) >= 0; at += 2) {
        if (frame.length == (frame.fd ? 64 : 8)) return false;
        frame.data[frame.length++] = (uint8_t)(high << 4 | low);
    }
    if (!cellrig_is_end_(at)) return false;
    if (rig->on_frame) rig->on_frame(rig, &frame);
    return true;
}

static inline bool cellrig_read_pin_(cellrig *rig, char *name) {
    char *space = strchr(name, ' '), *end;
    double level;
    if (!space) return false;
    cellrig_swap_mark_(space, '.', *localeconv()->decimal_point);
    level = strtod(space, &end);
    if (end == space || !cellrig_is_end_(end)) return false;
    *space = '\0';
    if (rig->on_pin) rig->on_pin(rig, name, level);
    return true;
}

static inline bool cellrig_run_(cellrig *rig, const char *number) {
    char *end;
    const uint64_t until_us = strtoull(number, &end, 10), period_us = rig->period_us;
    if (*number < '0' || *number > '9' || !cellrig_is_end_(end)) return false;
    if (rig->on_time && period_us > 0) {
        uint64_t next_us = rig->now_us - rig->now_us % period_us + period_us;
        for (; next_us <= until_us; next_us += period_us) {
            rig->now_us = next_us;
            rig->on_time(rig);
        }
    }
    rig->now_us = until_us;
    if (rig->on_time && period_us == 0) rig->on_time(rig);
    fputs("done\n", stdout);
    fflush(stdout);
    return true;
}

/* Runs the callbacks until power-off. Returns a status for main: 0, or 1 if the link broke. */
static inline int cellrig_serve(cellrig *rig) {
    char line[1024];
    while (fgets(line, sizeof line, stdin)) {
        const bool understood = strncmp(line, "run ", 4) == 0   ? cellrig_run_(rig, line + 4)
                                : strncmp(line, "pin ", 4) == 0 ? cellrig_read_pin_(rig, line + 4)
                                                                : cellrig_read_frame_(rig, line);
        if (!understood) {
            line[strcspn(line, "\r\n")] = '\0';
            fprintf(stderr, "cellrig.h: `%s` is no frame, `pin` or `run`\n", line);
            return 1;
        }
    }
    if (!ferror(stdin) && !ferror(stdout)) return 0;
    perror("cellrig.h: the link broke");
    return 1;
}

#endif
