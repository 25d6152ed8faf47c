/* Reads any bytes as a rule file of one format, FUZZ_FORMAT. The first byte chooses the options.
 * Reading with skip_invalid must skip more exactly when reading without it fails. */
#include <assert.h>

#include "core/base/text.h"
#include "core/rules/rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_text(const char *text)
{
    size_t len = strlen(text);
    assert(text_utf8_prefix((const uint8_t *)text, len) == len && !strpbrk(text, "\n\r\x1b"));
}

static void check_rules(const struct riffle_rules *rules)
{
    for (uint32_t i = 0; i < rules->count; i++) {
        struct riffle_rule rule = rules_get(rules, i);
        check_text(rule.id);
        assert(rule.id[0] && rule.line && rule.column && !rule.pattern[rule.length]);
        assert(rule.length || !(rule.flags & RIFFLE_LITERAL));
    }
    for (size_t i = 0; i < rules->skipped.count; i++) {
        check_text(rules->skipped.items[i].id);
        check_text(rules->skipped.items[i].message);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!size)
        return 0;
    struct riffle_read_options options = {
        .format = FUZZ_FORMAT, .caseless = data[0] & 1, .iupac = data[0] & 2};
    struct riffle_rules *strict = riffle_rules_new(), *lenient = riffle_rules_new();
    struct riffle_error err;
    enum riffle_code rc = riffle_rules_read_buffer(strict, "f", data + 1, size - 1, &options, &err);
    if (rc != RIFFLE_OK) {
        check_text(err.message);
        check_text(err.excerpt);
        assert(err.code == rc && !strict->count);
    }
    options.skip_invalid = true;
    if (riffle_rules_read_buffer(lenient, "f", data + 1, size - 1, &options, &err) == RIFFLE_OK) {
        assert((rc == RIFFLE_OK) == (lenient->skipped.count == strict->skipped.count));
        assert(rc != RIFFLE_OK || strict->count == lenient->count);
    } else {
        assert(rc != RIFFLE_OK);
    }
    check_rules(lenient);
    riffle_rules_free(lenient);
    riffle_rules_free(strict);
    return 0;
}
