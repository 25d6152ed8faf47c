/* content and its modifiers, and the older keywords that are a content on one buffer. */
#include "core/ids/parse/parser.h"

/* The bytes of a content so far. There is room for as many as its text has characters. */
struct content_decoder {
    uint8_t *bytes;
    uint32_t len;
};

/* Reads from the opening bar at *at to the closing one. */
static bool decode_hex(struct ids_parser *p, struct span text, size_t *at,
                       struct content_decoder *out)
{
    assert(text.data[*at] == '|');
    struct span bar = span_from(text, *at);
    int high = -1;
    for (++*at; *at < text.len && text.data[*at] != '|' && text.data[*at] != '"'; ++*at) {
        uint8_t c = text.data[*at];
        int digit = ascii_hex_value(c);
        if (span_is_space(c) || c == ',')
            continue;
        if (digit < 0)
            return parser_expected(p, "a hex digit or '|'", span_head(span_from(text, *at), 1));
        if (high >= 0)
            out->bytes[out->len++] = (uint8_t)(high << 4 | digit);
        high = high < 0 ? digit : -1;
    }
    if (*at == text.len || text.data[*at] != '|')
        return parser_expected(p, "a second '|' to end the hex bytes", bar);
    return high < 0 || parser_expected(p, "hex digits in pairs",
                                       span_head(bar, (size_t)(text.data + *at + 1 - bar.data)));
}

/* Reads [!]"text" from the start of *value, and leaves what follows there. */
static bool parse_quoted(struct ids_parser *p, struct span *value, struct ids_step *step)
{
    *step = (struct ids_step){.kind = STEP_CONTENT, .negated = span_eat(value, "!")};
    struct span text = *value;
    if (!text.len || text.data[0] != '"')
        return parser_expected(p, "text in double quotes", text);
    if (text.len > UINT16_MAX * 4)
        return parser_invalid(p, text, "a content is longer than %d characters", UINT16_MAX * 4);
    struct content_decoder out = {.bytes = arena_alloc(&p->scratch, text.len)};
    if (!out.bytes)
        return parser_nomem(p);
    size_t at = 1;
    for (; at < text.len && text.data[at] != '"'; at++) {
        if (text.data[at] == '|') {
            if (!decode_hex(p, text, &at, &out))
                return false;
            continue;
        }
        if (text.data[at] == '\\' && at + 1 < text.len) {
            if (span_find(span_of("\";:\\|"), text.data[++at]) == 5)
                return parser_expected(p, "one of \" ; : \\ | after a backslash",
                                       span_head(span_from(text, at - 1), 2));
        }
        out.bytes[out.len++] = text.data[at];
    }
    if (at >= text.len)
        return parser_expected(p, "a closing quote", text);
    if (!out.len)
        return parser_expected(p, "at least one byte", text);
    step->content = (struct ids_content){.bytes = out.bytes, .len = out.len};
    *value = span_trim(span_from(text, at + 1));
    return true;
}

/* The index of the step that a modifier applies to, or -1 after recording an error. */
static int last_content(struct ids_parser *p)
{
    for (int i = (int)p->draft.step_count; i-- > 0;)
        if (p->steps[i].kind == STEP_CONTENT)
            return i;
    parser_invalid(p, p->option->name, "%.*s needs a content before it",
                   SPAN_ARGS(p->option->name));
    return -1;
}

bool parse_modifier(struct ids_parser *p, struct span value, int variant)
{
    int index = last_content(p);
    if (index < 0)
        return false;
    struct ids_step *step = &p->steps[index];
    struct ids_content *content = &step->content;
    switch (variant) {
    case MODIFY_NOCASE:
        content->nocase = true;
        return true;
    case MODIFY_OFFSET:
        return parse_operand(p, value, -INT32_MAX, &content->offset);
    case MODIFY_DEPTH:
        return parse_operand(p, value, 0, &content->depth);
    case MODIFY_DISTANCE:
        step->relative = true;
        return parse_operand(p, value, -INT32_MAX, &content->distance);
    case MODIFY_WITHIN:
        step->relative = true;
        return parse_operand(p, value, 0, &content->within);
    case MODIFY_STARTSWITH:
        content->depth = (struct ids_operand){.value = (int32_t)content->len, .given = true};
        return true;
    case MODIFY_ENDSWITH:
        content->endswith = true;
        return true;
    default:
        content->fast_pattern = true;
        return true;
    }
}

/* Snort 3 writes modifiers within the option: content:"a",nocase,depth 4. */
static bool parse_inline_modifiers(struct ids_parser *p, struct span rest)
{
    static const char *const hints[] = {"fast_pattern_offset", "fast_pattern_length", NULL};
    if (rest.len && !span_eat(&rest, ","))
        return parser_expected(p, "';' after the closing quote", rest);
    while (rest.len) {
        struct span value = span_cut(&rest, ','), word = span_word(&value);
        const struct ids_keyword *keyword = keyword_find(word);
        if (span_choice(word, hints) >= 0)
            continue;
        if (span_is(word, "width") || span_is(word, "endian"))
            return parser_skip(p, "content's '%.*s' is not supported", SPAN_ARGS(word));
        if (!keyword || keyword->parse != parse_modifier)
            return parser_expected(p, "a modifier such as nocase or 'depth 4'", word);
        if (!parse_modifier(p, value, keyword->variant))
            return false;
    }
    return true;
}

bool parse_content(struct ids_parser *p, struct span value, int variant)
{
    struct ids_step step;
    int group;
    return parse_quoted(p, &value, &step) && draft_current_group(p, false, &group) &&
           draft_add_step(p, group, &step) && parse_inline_modifiers(p, value);
}

bool parse_move_content(struct ids_parser *p, unsigned buffer)
{
    int index = last_content(p);
    if (index < 0)
        return false;
    int *group = &p->step_groups[index];
    /* Repeating the sticky buffer as a modifier must not undo its transforms. */
    if (p->set->views[p->groups[*group].view].buffer == buffer)
        return true;
    return draft_group(p, buffer, false, group);
}

/* A keyword such as filename or tls.subject, which is a content on a fixed buffer with fixed
 * modifiers. */
bool parse_field_content(struct ids_parser *p, struct span value, int variant)
{
    static const char *const buffers[] = {
        [FIELD_URI] = "http.uri",
        [FIELD_FILENAME] = "file.name",
        [FIELD_FILEEXT] = "file.name",
        [FIELD_FILEMAGIC] = "file.magic",
        [FIELD_TLS_SUBJECT] = "tls.cert_subject",
        [FIELD_TLS_ISSUER] = "tls.cert_issuer",
        [FIELD_TLS_FINGERPRINT] = "tls.cert_fingerprint",
        [FIELD_SSH_SOFTWARE] = "ssh.software",
    };
    struct ids_step step;
    struct ids_content *content = &step.content;
    if (!parse_quoted(p, &value, &step))
        return false;
    if (value.len)
        return parser_expected(p, "';' after the closing quote", value);
    content->nocase = variant == FIELD_FILENAME || variant == FIELD_FILEEXT ||
                      variant == FIELD_FILEMAGIC || variant == FIELD_TLS_FINGERPRINT;
    if (variant == FIELD_SSH_SOFTWARE)
        content->depth = (struct ids_operand){.value = (int32_t)content->len, .given = true};
    if (variant == FIELD_FILEEXT) {
        uint8_t *dotted = arena_alloc(&p->scratch, content->len + 1);
        if (!dotted)
            return parser_nomem(p);
        dotted[0] = '.';
        memcpy(dotted + 1, content->bytes, content->len++);
        content->bytes = dotted;
        content->endswith = true;
    }
    int group;
    return draft_group(p, (uint32_t)ids_buffer_find(span_of(buffers[variant])), false, &group) &&
           draft_add_step(p, group, &step);
}
