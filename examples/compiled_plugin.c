/* An example of a compiled plug-in, a decoder that the user supplies to errorfloor. It is layered offset min-sum in
 * 8 bits. Replace the body of `errorfloor_decode` with your own bit-exact model. Build and use it like this:
 *
 *   cc -O2 -shared -fPIC -o model.so compiled_plugin.c
 *   errorfloor run H.alist --decoder ./model.so
 *
 * errorfloor calls `errorfloor_decode` with a code of n bits and m checks. Check c has the bits bits[row_start[c]] to
 * bits[row_start[c + 1] - 1]. `llr` has `frames` rows of n channel LLRs, positive for 0. The function must fill each
 * row of `words` with n hard decisions, and return 0. Any other status stops the run. It is called from many threads at
 * once, so it must keep no state between calls.
 *
 * `options` has the config's options as key=value pairs, with a space between pairs. Each value is JSON, so text is in
 * double quotes, and a value may hold spaces:
 *
 *   iterations=20 label="two words" weights=[0.75, 0.5] early_stop=true
 *
 * `option` below finds a value by its whole key. This decoder has one option, `iterations`, which is 10 by default.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Values are integers, in which an LLR of 1 is UNITS_PER_LLR. MESSAGE is the largest magnitude of an input or of a
 * check's message, TOTAL is the largest magnitude of a bit's posterior LLR, and OFFSET is the offset of min-sum. */
enum { MESSAGE = 31, TOTAL = 127, OFFSET = 1, UNITS_PER_LLR = 2 };
enum { NO_MEMORY = 1, BAD_OPTION = 2 }; /* if one of these is returned, errorfloor stops and shows it */

/* Return the end of the JSON value that starts at `text`: the first space outside quotes and brackets. */
static const char *end_of_value(const char *text) {
    for (int depth = 0, quoted = 0; *text && (*text != ' ' || depth || quoted); text++) {
        if (quoted && *text == '\\' && text[1]) text++; /* the next character is escaped */
        else if (*text == '"') quoted = !quoted;
        else if (!quoted && (*text == '[' || *text == '{')) depth++;
        else if (!quoted && (*text == ']' || *text == '}')) depth--;
    }
    return text;
}

/* Return the start of the value of the option `key`, or NULL if it is not given. */
static const char *option(const char *options, const char *key) {
    for (const char *equals; (equals = strchr(options, '='));) {
        size_t length = equals - options;
        if (length == strlen(key) && !strncmp(options, key, length)) return equals + 1;
        options = end_of_value(equals + 1);
        if (*options) options++;
    }
    return NULL;
}

/* Return the value of the option `key` if it is a whole number from 1 to a million. Return `otherwise` if the option is
 * not given, and 0 if its value is anything else. */
static int count_option(const char *options, const char *key, int otherwise) {
    const char *value = option(options, key);
    if (!value) return otherwise;
    char *end;
    double count = strtod(value, &end);
    return end == end_of_value(value) && count >= 1 && count <= 1e6 && count == (int)count ? (int)count : 0;
}

/* Return `value` clipped to the range from -most to most. */
static int limited(int value, int most) { return value > most ? most : value < -most ? -most : value; }

/* Process one check, whose `degree` bits are listed in `bits`. Replace its `messages` to those bits by the rule of
 * offset min-sum, and update the bits' posterior LLRs in `totals`. */
static void update_check(int degree, const int32_t *bits, int8_t *messages, int8_t *totals) {
    int least = TOTAL, second = TOTAL, negative = 0;
    for (int edge = 0; edge < degree; edge++) {
        int value = totals[bits[edge]] = limited(totals[bits[edge]] - messages[edge], TOTAL), size = abs(value);
        negative ^= value < 0;
        second = size < least ? least : size < second ? size : second;
        least = size < least ? size : least;
    }
    for (int edge = 0; edge < degree; edge++) {
        int value = totals[bits[edge]], others = abs(value) == least ? second : least;
        int size = others > OFFSET ? limited(others, MESSAGE) - OFFSET : 0;
        messages[edge] = negative ^ (value < 0) ? -size : size;
        totals[bits[edge]] = limited(value + messages[edge], TOTAL);
    }
}

/* Decode each row of `llr` into a row of `words`. The comment at the top of this file explains the arguments. */
int errorfloor_decode(int32_t n, int32_t m, const int32_t *row_start, const int32_t *bits, int32_t frames,
                      const float *llr, uint8_t *words, const char *options) {
    int iterations = count_option(options, "iterations", 10);
    if (!iterations) return BAD_OPTION;
    int8_t *totals = malloc(n + row_start[m]);
    if (!totals) return NO_MEMORY;
    int8_t *messages = totals + n;
    for (int frame = 0; frame < frames; frame++, llr += n, words += n) {
        memset(messages, 0, row_start[m]);
        for (int bit = 0; bit < n; bit++) {
            float size = (llr[bit] < 0 ? -llr[bit] : llr[bit]) * UNITS_PER_LLR + 0.5f;
            totals[bit] = (llr[bit] < 0 ? -1 : 1) * (size > MESSAGE ? MESSAGE : (int)size);
        }
        for (int iteration = 0, unsatisfied = 1; iteration < iterations && unsatisfied; iteration++) {
            for (int c = 0; c < m; c++)
                update_check(row_start[c + 1] - row_start[c], bits + row_start[c], messages + row_start[c], totals);
            /* A total of 0 is decided by the sign of the channel LLR. Deciding it as 0 would favour the all-zero word,
             * which is the one that errorfloor sends. */
            for (int bit = 0; bit < n; bit++) words[bit] = totals[bit] ? totals[bit] < 0 : llr[bit] < 0;
            unsatisfied = 0;
            for (int c = 0; c < m && !unsatisfied; c++)
                for (int edge = row_start[c]; edge < row_start[c + 1]; edge++) unsatisfied ^= words[bits[edge]];
        }
    }
    free(totals);
    return 0;
}
