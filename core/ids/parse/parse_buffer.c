/* The keywords that choose what later options look at: sticky buffers, transforms and base64. */
#include <stdio.h>

#include "core/ids/parse/parser.h"

enum {
    DEFAULT_INFLATED_BYTES = 1024,
    MAX_INFLATED_BYTES = 16 << 20,
};

bool parse_buffer(struct ids_parser *p, struct span value, int buffer)
{
    /* Snort 2 once wrote file_data:mime. */
    if (value.len && !span_is(value, "mime"))
        return parser_skip(p, "'%.*s' with an argument is not supported",
                           SPAN_ARGS(p->option->name));
    p->draft.transform_count = 0;
    if (buffer == IDS_PAYLOAD && !p->draft.snort3) {
        p->draft.sticky = NO_GROUP;
        return true;
    }
    /* Each mention starts afresh. Where Suricata goes on with the buffer as it was, draft.c joins
     * the groups, once it is known whether transforms follow. */
    return draft_group(p, (uint32_t)buffer, true, &p->draft.sticky);
}

static bool sticky_has_steps(const struct ids_parser *p)
{
    for (unsigned i = 0; i < p->draft.step_count; i++)
        if (p->step_groups[i] == p->draft.sticky)
            return true;
    return false;
}

/* Replaces the sticky buffer's view by its transform. Rules with equal chains of transforms
 * share one view, so it is computed once for a message. `key` tells apart transforms of one
 * kind. */
static bool add_transform(struct ids_parser *p, const struct ids_transform *transform,
                          struct span key)
{
    struct ids_set *set = p->set;
    if (p->draft.sticky == NO_GROUP && !draft_group(p, IDS_PAYLOAD, true, &p->draft.sticky))
        return false;
    if (p->draft.decoded == p->draft.sticky)
        return parser_skip(p, "a transform of base64_data is not supported");
    if (p->draft.transform_count++ == IDS_MAX_TRANSFORMS)
        return parser_skip(p, "a buffer has more than %d transforms", IDS_MAX_TRANSFORMS);
    uint32_t parent = p->groups[p->draft.sticky].view;
    uint64_t kind = KEY_VIEW | (uint64_t)transform->kind << 8 | (uint64_t)parent << 16;
    size_t view = strmap_get(&p->names, kind, key);
    if (view == STRMAP_ABSENT) {
        view = set->view_count;
        if (!ARRAY_RESERVE(set->views, set->view_capacity, view + 1) ||
            !strmap_put(&p->names, kind, key, view))
            return parser_nomem(p);
        set->views[set->view_count++] = (struct ids_view){
            .parent = parent, .buffer = set->views[parent].buffer, .transform = *transform};
    }
    /* Steps that came before the transform keep the view that they had. */
    if (sticky_has_steps(p))
        return draft_group(p, (uint32_t)view, true, &p->draft.sticky);
    p->groups[p->draft.sticky].view = (uint32_t)view;
    return true;
}

/* Narrows the sticky buffer to what the pattern captures. */
static bool select_part(struct ids_parser *p, const char *pattern)
{
    struct ids_transform transform = {.kind = TRANSFORM_SELECT};
    return parse_regex(p, span_of(pattern), 0, &transform.regex) &&
           add_transform(p, &transform, span_of(pattern));
}

/* Snort 3 narrows some buffers, as in http_uri:path or http_header:field host. */
static bool parse_snort3_part(struct ids_parser *p, struct span argument, int buffer)
{
    const char *name = ids_buffer_info((unsigned)buffer)->name;
    bool uri = strncmp(name, "http.uri", 8) == 0, header = strncmp(name, "http.header", 11) == 0;
    struct span word = span_word(&argument);
    if (uri && span_is(word, "path"))
        return select_part(p, "^(?:\\w+://[^/?#]*)?([^?#]*)");
    if (uri && span_is(word, "query"))
        return select_part(p, "^[^?#]*\\?([^#]*)");
    if (uri && span_is(word, "fragment"))
        return select_part(p, "(?s)#(.*)");
    if (header && span_is(word, "field") && argument.len) {
        if (strcmp(name, "http.header") == 0 &&
            (span_is(argument, "cookie") || span_is(argument, "set-cookie"))) {
            p->groups[p->draft.sticky].view = (uint32_t)ids_buffer_find(span_of("http.cookie"));
            return true;
        }
        char pattern[160];
        snprintf(pattern, sizeof pattern, "(?im)^\\Q%.*s\\E:[ \\t]*([^\\r\\n]*)",
                 SPAN_ARGS(argument));
        return select_part(p, pattern);
    }
    /* These only say when Snort should look. */
    if (span_is(word, "with_header") || span_is(word, "with_body") || span_is(word, "with_trailer"))
        return true;
    return parser_skip(p, "'%.*s:%.*s' is not supported", SPAN_ARGS(p->option->name),
                       SPAN_ARGS(word));
}

/* http_uri and its kind select a buffer in Snort 3, and otherwise move the content before them. */
bool parse_http_buffer(struct ids_parser *p, struct span value, int variant)
{
    int buffer = ids_buffer_find(p->option->name);
    if (!p->draft.snort3)
        return value.len ? parser_expected(p, "no value", value)
                         : parse_move_content(p, (unsigned)buffer);
    if (!parse_buffer(p, span_head(value, 0), buffer))
        return false;
    while (value.len)
        if (!parse_snort3_part(p, span_cut(&value, ','), buffer))
            return false;
    return true;
}

static bool parse_xor_key(struct ids_parser *p, struct span value, struct ids_transform *transform)
{
    struct span digits = span_unquote(value);
    if (span_find(digits, ' ') < digits.len || span_find(digits, ',') < digits.len)
        return parser_skip(p, "xor with anything but a fixed key is not supported");
    uint8_t *key = arena_alloc(&p->set->arena, digits.len / 2);
    if (!key)
        return parser_nomem(p);
    if (!digits.len || digits.len % 2)
        return parser_expected(p, "a key of hex digits in pairs", value);
    for (size_t i = 0; i < digits.len; i += 2) {
        int high = ascii_hex_value(digits.data[i]), low = ascii_hex_value(digits.data[i + 1]);
        if (high < 0 || low < 0)
            return parser_expected(p, "a key of hex digits in pairs", value);
        key[i / 2] = (uint8_t)(high << 4 | low);
    }
    transform->key = (struct span){key, digits.len / 2};
    return true;
}

static bool parse_from_base64(struct ids_parser *p, struct span value,
                              struct ids_transform *transform)
{
    /* In the order of enum ids_base64_mode. */
    static const char *const modes[] = {"rfc4648", "rfc2045", "strict", NULL};
    while (value.len) {
        struct span argument = span_cut(&value, ','), word = span_word(&argument);
        if (!span_is(word, "mode")) {
            if (!parse_slice_field(p, word, argument, &transform->slice))
                return false;
            continue;
        }
        int mode = span_choice(argument, modes);
        if (mode < 0)
            return parser_expected(p, "rfc4648, rfc2045 or strict", argument);
        transform->base64_mode = (unsigned)mode;
    }
    if (transform->slice.offset.variable || transform->slice.bytes.variable)
        return parser_skip(p, "from_base64 with a variable is not supported");
    return true;
}

static bool parse_inflate(struct ids_parser *p, struct span value, struct ids_transform *transform)
{
    struct ids_range size = {.low = DEFAULT_INFLATED_BYTES};
    if (value.len && !span_eat(&value, "max-size"))
        return parser_expected(p, "'max-size' and a number", value);
    if (value.len && !parse_range(p, value, -1, &size))
        return false;
    transform->max_bytes = (size_t)size.low;
    return (size.low && size.low <= MAX_INFLATED_BYTES) ||
           parser_expected(p, "a size from 1 to 16MiB", value);
}

bool parse_transform(struct ids_parser *p, struct span value, int kind)
{
    struct ids_transform transform = {.kind = (enum ids_transform_kind)kind};
    bool ok = true;
    if (kind == TRANSFORM_XOR) {
        ok = parse_xor_key(p, value, &transform);
    } else if (kind == TRANSFORM_FROM_BASE64) {
        ok = parse_from_base64(p, value, &transform);
    } else if (kind == TRANSFORM_GUNZIP || kind == TRANSFORM_ZLIB) {
        ok = parse_inflate(p, value, &transform);
    } else if (kind == TRANSFORM_PCREXFORM) {
        ok = parse_regex(p, span_unquote(value), 0, &transform.regex) &&
             (ids_regex_captures(transform.regex) == 1 ||
              parser_expected(p, "a pattern with exactly one capture", value));
    }
    return ok && add_transform(p, &transform, value);
}

bool parse_absent(struct ids_parser *p, struct span value, int variant)
{
    if (value.len && !span_is(value, "or_else"))
        return parser_skip(p, "'absent:%.*s' is not supported", SPAN_ARGS(value));
    if (p->draft.sticky == NO_GROUP)
        return parser_invalid(p, p->option->name, "absent needs a sticky buffer before it");
    p->groups[p->draft.sticky].absence = value.len ? ABSENT_OR_ELSE : ABSENT_ONLY;
    return true;
}

/* riffle stores no files, but the keyword also requires that the message have one. */
bool parse_filestore(struct ids_parser *p, struct span value, int variant)
{
    for (int i = 0; i < p->draft.rule.group_count; i++)
        if (strncmp(ids_buffer_info(p->set->views[p->groups[i].view].buffer)->name, "file.", 5) ==
            0)
            return true;
    int group;
    return draft_group(p, IDS_FILE_DATA, false, &group);
}

bool parse_base64_decode(struct ids_parser *p, struct span value, int variant)
{
    struct ids_step step = {.kind = STEP_BASE64_DECODE};
    while (value.len) {
        struct span argument = span_cut(&value, ',');
        /* Suricata does not insist on the commas. */
        while (argument.len) {
            struct span word = span_word(&argument);
            if (span_is(word, "relative"))
                step.relative = true;
            else if (!parse_slice_field(p, word, span_word(&argument), &step.slice))
                return false;
        }
    }
    p->draft.awaits_data = true;
    return draft_current_group(p, true, &p->draft.decoded) &&
           draft_add_step(p, p->draft.decoded, &step);
}

bool parse_base64_data(struct ids_parser *p, struct span value, int variant)
{
    int group = p->draft.decoded;
    if (group == NO_GROUP)
        return parser_invalid(p, p->option->name, "base64_data needs a base64_decode before it");
    p->draft.sticky = group;
    p->draft.awaits_data = false;
    p->closed[group] = true;
    return draft_add_step(p, group, &(struct ids_step){.kind = STEP_BASE64_DATA});
}
