/* Names go through the same filters as any literals, so they scan as fast; only a hit costs more.
 *
 * A name's left edge may be a dot, which is how a8.net matches in x.a8.net. Its right edge may be
 * a dot only if no label follows. A URL is a name with a path, and has the same edges.
 *
 * An exception is never searched for. At a hit, the host in the input is hashed from its end
 * backwards, and at the start of each label the hash is looked up among the exceptions. */
#include "core/engines/indicator/names.h"

#include "core/base/error.h"
#include "core/base/search.h"
#include "core/engines/indicator/addresses.h"

enum {
    MAX_HOST_BYTES = 255, /* As in the DNS. */
    /* The flags of a rule that needs only the usual tests of its edges. */
    PLAIN_FLAGS = RULE_PUBLIC_FLAGS | RULE_INDICATOR,
};

struct indicator_exception {
    uint64_t hash; /* Of the host. */
    const uint8_t *text;
    uint32_t len, host_len, flags;
};

/* The part of an indicator before any port, path or query. */
static size_t host_length(const uint8_t *text, size_t len)
{
    size_t at = text[0] == '[' ? span_find((struct span){text, len}, ']') : 0;
    while (at < len && text[at] != '/' && text[at] != ':' && text[at] != '?')
        at++;
    return at;
}

/* One step of FNV-1a, ignoring case. */
static uint64_t hash_step(uint64_t hash, uint8_t byte)
{
    return (hash ^ ascii_lower(byte)) * UINT64_C(0x100000001b3);
}

/* ---- Edges ---- */

/* Whether the two bytes are a letter that continues a name whose outermost byte is `edge`. An
 * accented Latin letter continues any name, as in bücher.example. Letters of other scripts
 * continue only their own, since running text in them may touch an ASCII name. */
static bool is_wide_letter(uint8_t lead, uint8_t trail, uint8_t edge)
{
    if ((trail & 0xc0) != 0x80 || (lead == 0xc3 && (trail == 0x97 || trail == 0xb7)))
        return false;
    return lead >= 0xc3 && lead <= (edge < 0x80 ? 0xc5 : 0xdf);
}

static bool starts_label(const struct indicator_cursor *cursor, uint64_t start)
{
    uint8_t before = cursor_back(cursor, start, 1);
    if (before < 0x80)
        return !edge_is_label(before) || edge_follows_escape(cursor, start);
    return !is_wide_letter(cursor_back(cursor, start, 2), before, *view_at(cursor->view, start));
}

/* Whether the label that starts here is not the first of its host. */
static bool has_subdomain(const struct indicator_cursor *cursor, uint64_t start)
{
    uint8_t last = cursor_back(cursor, start, 2);
    return cursor_back(cursor, start, 1) == '.' && (edge_is_label(last) || last >= 0x80);
}

static bool ends_name(struct indicator_cursor *cursor, uint64_t end)
{
    uint8_t next = cursor_peek(cursor, end), last = cursor_back(cursor, end, 1);
    if (next == '.')
        return !ascii_is_word(cursor_peek(cursor, end + 1));
    if (next >= 0xc3 && last >= 0x80)
        return !is_wide_letter(next, cursor_peek(cursor, end + 1), last);
    return !edge_is_label(next);
}

static bool has_wanted_depth(const struct indicator_cursor *cursor, uint64_t start, uint32_t flags)
{
    return !(flags & (has_subdomain(cursor, start) ? RULE_NO_SUBDOMAINS : RULE_ONLY_SUBDOMAINS));
}

/* The start of the run of labels and dots that ends here, or of as much as a host can have. */
static uint64_t host_start(const struct indicator_cursor *cursor, uint64_t end)
{
    uint64_t start = end;
    for (; end - start < MAX_HOST_BYTES; start--) {
        uint8_t c = cursor_back(cursor, start, 1);
        if (!edge_is_label(c) && c != '.' && c < 0x80)
            break;
    }
    return start;
}

/* Whether the text is the pattern, in which * stands for any bytes. After a mismatch it is enough
 * to let the last star take one more byte. */
static bool wildcard_matches(struct span pattern, struct span text)
{
    size_t p = 0, t = 0, star = SIZE_MAX, taken = 0;
    while (t < text.len) {
        if (p < pattern.len && pattern.data[p] == '*') {
            star = ++p;
            taken = t;
        } else if (p < pattern.len && ascii_lower(pattern.data[p]) == ascii_lower(text.data[t])) {
            p++;
            t++;
        } else if (star == SIZE_MAX) {
            return false;
        } else {
            p = star;
            t = ++taken;
        }
    }
    return p == pattern.len;
}

uint64_t names_wildcard_start(const struct indicator_cursor *cursor, const uint8_t *pattern,
                              size_t len, uint64_t end)
{
    assert(len && pattern[len - 1] != '*');
    for (uint64_t start = host_start(cursor, end); start < end; start++)
        if (starts_label(cursor, start) &&
            wildcard_matches((struct span){pattern, len},
                             (struct span){view_at(cursor->view, start), (size_t)(end - start)}))
            return start;
    return UINT64_MAX;
}

/* ---- Exceptions ---- */

/* A hit whose edges are good. */
struct name_hit {
    uint64_t start, host_end;
    uint32_t flags;
};

/* Whether the exception, whose host would start at `start`, holds for the hit. */
static bool excuses(const struct indicator_exception *exception, struct indicator_cursor *cursor,
                    uint64_t start, const struct name_hit *hit)
{
    if (exception->host_len != hit->host_end - start ||
        (hit->flags & ~exception->flags & RULE_IMPORTANT) ||
        ((exception->flags & RULE_NEAREST) && start > hit->start) ||
        !has_wanted_depth(cursor, start, exception->flags))
        return false;
    for (uint32_t i = 0; i < exception->len; i++)
        if (ascii_lower(cursor_peek(cursor, start + i)) != ascii_lower(exception->text[i]))
            return false;
    return (exception->flags & RULE_OPEN_END) || ends_name(cursor, start + exception->len);
}

static size_t first_with_hash(const struct indicator_names *names, uint64_t hash)
{
    size_t at = 0;
    for (size_t left = names->exception_count; left > 1; left -= left / 2)
        at += names->exceptions[at + left / 2 - 1].hash < hash ? left / 2 : 0;
    return at;
}

static bool is_excused(const struct indicator_names *names, struct indicator_cursor *cursor,
                       const struct name_hit *hit)
{
    uint64_t hash = 0, least = host_start(cursor, hit->host_end);
    for (uint64_t start = hit->host_end; start-- > least;) {
        hash = hash_step(hash, *view_at(cursor->view, start));
        if (!starts_label(cursor, start))
            continue;
        for (size_t i = first_with_hash(names, hash);
             i < names->exception_count && names->exceptions[i].hash == hash; i++)
            if (excuses(&names->exceptions[i], cursor, start, hit))
                return true;
    }
    return false;
}

/* ---- Scanning ---- */

/* Tests the edges of any rule but a plain name, and fills *hit. */
static bool fits_by_record(const struct indicator_names *names, struct indicator_cursor *cursor,
                           struct hit found, struct name_hit *hit)
{
    const struct rule_part *part = rules_part(names->rules, found.rule);
    const struct rule_record *record = &part->block->records[found.rule - part->first];
    const uint8_t *text = part->block->text + record->at;
    *hit = (struct name_hit){.host_end = found.end, .flags = record->flags};
    if (hit->flags & RULE_WILDCARD) {
        hit->start = names_wildcard_start(cursor, text, record->length, found.end);
        return hit->start != UINT64_MAX && ends_name(cursor, found.end);
    }
    hit->start = found.end - record->length;
    if (hit->flags & RULE_NETWORK)
        return addresses_is_whole_v4(cursor, hit->start, found.end);
    if (hit->flags & RULE_HASH)
        return !edge_follows_alnum(cursor, hit->start) &&
               !edge_is_alnum(cursor_peek(cursor, found.end));

    size_t host_len = host_length(text, record->length);
    hit->host_end = hit->start + host_len;
    return starts_label(cursor, hit->start) && has_wanted_depth(cursor, hit->start, hit->flags) &&
           (!(hit->flags & RULE_EXACT_PATH) ||
            memcmp(view_at(cursor->view, hit->host_end), text + host_len,
                   record->length - host_len) == 0) &&
           ((hit->flags & RULE_OPEN_END) || ends_name(cursor, found.end));
}

static void decide(const struct indicator_names *names, struct indicator_pass *pass,
                   struct hit found)
{
    struct indicator_cursor cursor = {.view = pass->view};
    uint8_t len = names->lengths[found.rule];
    struct name_hit hit = {.start = found.end - len, .host_end = found.end};
    bool matches = len ? starts_label(&cursor, hit.start) && ends_name(&cursor, found.end)
                       : fits_by_record(names, &cursor, found, &hit);
    matches = matches && pass_spans_enough(pass, &cursor, hit.start, found.end) &&
              !(names->exception_count && !(hit.flags & RULE_NETWORK) &&
                is_excused(names, &cursor, &hit));
    if (!pass_postpones(pass, &cursor, found.end) && matches &&
        pass_is_first(pass, &cursor, found.end))
        sink_push(pass->sink, found.rule, found.end);
}

/* Stands between the literal matcher and the pass's sink. */
struct name_sink {
    struct sink sink;
    const struct indicator_names *names;
    struct indicator_pass *pass;
};

static void drain(struct sink *sink)
{
    const struct name_sink *self = (const struct name_sink *)sink;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++)
        __builtin_prefetch(&self->names->lengths[hit->rule]);
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++)
        decide(self->names, self->pass, *hit);
    sink->at = sink->hits;
    sink->horizon = self->pass->sink->horizon;
}

void names_scan(const struct indicator_names *names, void *scratch, struct indicator_pass *pass)
{
    struct hit hits[64];
    struct name_sink self = {.names = names, .pass = pass};
    sink_init(&self.sink, hits, ARRAY_LEN(hits), drain);
    self.sink.horizon = pass->sink->horizon;
    matcher_advance(names->literals, &(struct worker){scratch, &self.sink}, NULL, pass->view,
                    pass->from, pass->to);
    drain(&self.sink);
    pass->sink->out_of_memory |= self.sink.out_of_memory;
}

/* ---- Building ---- */

static int by_hash(const void *left, const void *right)
{
    const struct indicator_exception *a = left, *b = right;
    return SEARCH_ORDER(a->hash, b->hash);
}

static bool add_exception(struct indicator_names *names, size_t *capacity, const uint8_t *text,
                          const struct rule_record *record)
{
    if (!ARRAY_RESERVE(names->exceptions, *capacity, names->exception_count + 1))
        return false;
    struct indicator_exception exception = {.text = text,
                                            .len = record->length,
                                            .host_len = (uint32_t)host_length(text, record->length),
                                            .flags = record->flags};
    for (size_t i = exception.host_len; i-- > 0;)
        exception.hash = hash_step(exception.hash, text[i]);
    names->exceptions[names->exception_count++] = exception;
    names->ahead = MAX(names->ahead, (size_t)exception.len - exception.host_len + EDGE_BYTES);
    return true;
}

/* What to search for. Of a name with wildcards, that is what follows the last of them. */
static struct literal literal_of(const uint8_t *text, const struct rule_record *record,
                                 uint32_t rule)
{
    const uint8_t *star = record->flags & RULE_WILDCARD ? memrchr(text, '*', record->length) : NULL;
    uint32_t skip = star ? (uint32_t)(star + 1 - text) : 0;
    return (struct literal){
        .bytes = text + skip, .len = record->length - skip, .rule = rule, .caseless = true};
}

/* Fills `literals`, the lengths and the exceptions. False when out of memory. */
static bool sort_names(struct indicator_names *names, struct literal *literals, size_t *count)
{
    size_t capacity = 0;
    for (size_t p = 0; p < names->rules->part_count; p++) {
        const struct rule_part *part = &names->rules->parts[p];
        for (uint32_t i = 0; i < part->block->count; i++) {
            const struct rule_record *record = &part->block->records[i];
            const uint8_t *text = part->block->text + record->at;
            if (!(record->flags & RULE_INDICATOR) ||
                ((record->flags & RULE_NETWORK) &&
                 (!names->with_v4 || memchr(text, ':', record->length))))
                continue;
            if (record->flags & RULE_EXCEPTION) {
                if (!add_exception(names, &capacity, text, record))
                    return false;
                continue;
            }
            literals[(*count)++] = literal_of(text, record, part->first + i);
            names->behind = MAX(names->behind, record->length);
            if (!(record->flags & ~(uint32_t)PLAIN_FLAGS) && record->length <= UINT8_MAX)
                names->lengths[part->first + i] = (uint8_t)record->length;
        }
    }
    if (names->exception_count)
        qsort(names->exceptions, names->exception_count, sizeof *names->exceptions, by_hash);
    return true;
}

enum riffle_code names_init(struct indicator_names *names, const struct riffle_rules *rules,
                            const struct build *build, bool with_v4,
                            indicator_literal_builder *build_literals, struct riffle_error *err)
{
    *names = (struct indicator_names){.rules = rules,
                                      .lengths = calloc(rules->count, 1),
                                      .with_v4 = with_v4,
                                      .behind = with_v4 ? ADDRESS_V4_BEHIND : 0,
                                      .ahead = EDGE_BYTES};
    struct literal *literals = malloc(rules->count * sizeof *literals);
    size_t count = 0;
    enum riffle_code rc = RIFFLE_OK;
    if (!names->lengths || !literals || !sort_names(names, literals, &count))
        rc = error_nomem(err);
    else if (count)
        rc = build_literals(literals, count, build, &names->literals, err);
    free(literals);
    assert(!names->literals || !matcher_has_state(names->literals));
    bool reads_hosts = rules_any_flags(rules) & (RULE_EXCEPTION | RULE_WILDCARD);
    names->behind += EDGE_BYTES + (reads_hosts ? MAX_HOST_BYTES : 0);
    return rc;
}

void names_fini(struct indicator_names *names)
{
    matcher_free(names->literals);
    free(names->exceptions);
    free(names->lengths);
}

size_t names_bytes(const struct indicator_names *names)
{
    return (names->literals ? names->literals->ops->bytes(names->literals) : 0) +
           names->rules->count + names->exception_count * sizeof *names->exceptions;
}
