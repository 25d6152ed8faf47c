/* pcre, Snort 3's regex, and the keywords with a list of values, which are compiled to a regex. */
#include <stdio.h>

#include "core/ids/parse/parser.h"

/* The letters after a pattern. Each sets a PCRE2 option or names a buffer, except R (relative),
 * and O and B, which change nothing here. */
static const struct pcre_flag {
    char letter;
    uint32_t options;
    const char *buffer;
} flags[] = {
    {'i', PCRE2_CASELESS, NULL},
    {'s', PCRE2_DOTALL, NULL},
    {'m', PCRE2_MULTILINE, NULL},
    {'x', PCRE2_EXTENDED, NULL},
    {'A', PCRE2_ANCHORED, NULL},
    {'E', PCRE2_DOLLAR_ENDONLY, NULL},
    {'G', PCRE2_UNGREEDY, NULL},
    {'R', 0, NULL},
    {'O', 0, NULL},
    {'B', 0, NULL},
    {'U', 0, "http.uri"},
    {'I', 0, "http.uri.raw"},
    {'P', 0, "http.request_body"},
    {'Q', 0, "http.response_body"},
    {'H', 0, "http.header"},
    {'D', 0, "http.header.raw"},
    {'M', 0, "http.method"},
    {'C', 0, "http.cookie"},
    {'K', 0, "http.cookie"},
    {'S', 0, "http.stat_code"},
    {'Y', 0, "http.stat_msg"},
    {'V', 0, "http.user_agent"},
    {'W', 0, "http.host"},
    {'Z', 0, "http.host.raw"},
};

bool parse_regex(struct ids_parser *p, struct span pattern, uint32_t options,
                 struct ids_regex **out)
{
    options |= p->caseless ? PCRE2_CASELESS : 0;
    uint64_t kind = KEY_REGEX | (uint64_t)options << 8;
    *out = (struct ids_regex *)parser_recall(p, kind, pattern);
    if (*out)
        return true;
    int error;
    size_t at;
    *out = ids_regex_new(pattern, options, &p->set->regexes, &error, &at);
    if (*out)
        return parser_remember(p, kind, pattern, *out);
    if (error == PCRE2_ERROR_HEAP_FAILED)
        return parser_nomem(p);
    PCRE2_UCHAR cause[128];
    pcre2_get_error_message(error, cause, sizeof cause);
    /* Rule sets still hold a few patterns that only the first PCRE accepted. */
    if (error == PCRE2_ERROR_CLASS_INVALID_RANGE || error == PCRE2_ERROR_UNKNOWN_ESCAPE ||
        error == PCRE2_ERROR_PATTERN_TOO_LARGE)
        return parser_skip(p, "PCRE2 refuses the pattern: %s", (const char *)cause);
    return parser_invalid(p, span_from(pattern, at), "%.*s: %s", SPAN_ARGS(p->option->name),
                          (const char *)cause);
}

static bool parse_flags(struct ids_parser *p, struct span letters, uint32_t *options, int *buffer)
{
    for (; letters.len; letters = span_from(letters, 1)) {
        const struct pcre_flag *flag = NULL;
        for (size_t i = 0; i < ARRAY_LEN(flags); i++)
            if (flags[i].letter == (char)letters.data[0])
                flag = &flags[i];
        if (!flag)
            return parser_expected(p, "a flag such as i, s, m or R", span_head(letters, 1));
        *options |= flag->options;
        if (!flag->buffer)
            continue;
        int named = ids_buffer_find(span_of(flag->buffer));
        if (*buffer >= 0 && *buffer != named)
            return parser_expected(p, "one flag for a buffer, not two", letters);
        *buffer = named;
    }
    return true;
}

/* Snort 3's `regex` has words after its closing quote. */
static bool parse_words(struct ids_parser *p, struct span words, uint32_t *options, bool *relative)
{
    static const char *const names[] = {"nocase",       "dotall", "multiline", "relative",
                                        "fast_pattern", "",       NULL};
    static const uint32_t meanings[] = {PCRE2_CASELESS, PCRE2_DOTALL, PCRE2_MULTILINE, 0, 0, 0};
    while (words.len) {
        struct span word = span_cut(&words, ',');
        int choice = span_choice(word, names);
        if (choice < 0)
            return parser_expected(p, "nocase, dotall, multiline, relative or fast_pattern", word);
        *options |= meanings[choice];
        *relative |= span_is(word, "relative");
    }
    return true;
}

static bool group_has_steps(const struct ids_parser *p, uint32_t view)
{
    for (unsigned i = 0; i < p->draft.step_count; i++)
        if (p->groups[p->step_groups[i]].view == view)
            return true;
    return false;
}

/* Finds the group for a regex. `buffer` is the one that its flags name, or -1. A flag that
 * repeats the sticky buffer keeps that buffer's transforms. */
static bool choose_group(struct ids_parser *p, int buffer, bool relative, int *group)
{
    int sticky = p->draft.sticky;
    if (buffer < 0)
        return draft_current_group(p, relative && !group_has_steps(p, IDS_PAYLOAD), group);
    if (sticky != NO_GROUP) {
        uint32_t selected = p->set->views[p->groups[sticky].view].buffer;
        if (selected == (uint32_t)buffer ||
            (selected == IDS_FILE_DATA && buffer == IDS_RESPONSE_BODY))
            return draft_current_group(p, false, group);
    }
    return draft_group(p, (uint32_t)buffer, false, group);
}

bool parse_pcre(struct ids_parser *p, struct span value, int has_words)
{
    struct ids_step step = {.kind = STEP_PCRE, .negated = span_eat(&value, "!")};
    uint32_t options = 0;
    const uint8_t *quote = has_words && value.len ? memrchr(value.data, '"', value.len) : NULL;
    if (quote) {
        size_t end = (size_t)(quote + 1 - value.data);
        if (!parse_words(p, span_from(value, end), &options, &step.relative))
            return false;
        value.len = end;
    }
    struct span text = span_trim(span_unquote(value));
    step.negated ^= span_eat(&text, "!");
    /* Snort also allows m#pattern#flags. */
    if (text.len > 2 && text.data[0] == 'm' && !ascii_is_word(text.data[1]))
        text = span_from(text, 1);
    else if (!text.len || text.data[0] != '/')
        return parser_expected(p, "\"/pattern/flags\"", value);
    const uint8_t *close = memrchr(text.data + 1, text.data[0], text.len - 1);
    if (!close)
        return parser_expected(p, "a second '/' to end the pattern", text);
    struct span pattern = {text.data + 1, (size_t)(close - text.data) - 1};
    /* After a comma come the names of captures, which only add to Suricata's log. */
    struct span captures = span_from(text, pattern.len + 2), letters = span_cut(&captures, ',');
    step.relative |= span_find(letters, 'R') < letters.len;
    int buffer = -1, group;
    return parse_flags(p, letters, &options, &buffer) &&
           parse_regex(p, pattern, options, &step.regex) &&
           choose_group(p, buffer, step.relative, &group) && draft_add_step(p, group, &step);
}

/* A list of the values that a short buffer may have. */
bool parse_field_list(struct ids_parser *p, struct span value, int variant)
{
    static const char *const buffers[] = {
        [LIST_SIP_METHOD] = "sip.method",
        [LIST_SIP_STAT_CODE] = "sip.stat_code",
        [LIST_SSH_PROTO] = "ssh.proto",
    };
    struct span rest = span_trim(span_unquote(value));
    struct ids_step step = {.kind = STEP_PCRE, .negated = span_eat(&rest, "!")};
    char pattern[1024] = "^(?:";
    size_t len = strlen(pattern);
    do {
        struct span item = span_cut(&rest, ',');
        if (!item.len || item.len > 32 || len > sizeof pattern - 64)
            return parser_expected(p, "a short list of short values", value);
        if (variant == LIST_SSH_PROTO && span_is(item, "2_compat"))
            len += (size_t)sprintf(pattern + len, "2.*|1\\.99|");
        else /* One digit stands for a class of status codes. */
            len += (size_t)sprintf(pattern + len, "\\Q%.*s\\E%s|", SPAN_ARGS(item),
                                   variant == LIST_SIP_STAT_CODE && item.len == 1 ? ".." : "");
    } while (rest.len);
    len += (size_t)sprintf(pattern + len - 1, ")$") - 1;
    int group;
    return parse_regex(p, (struct span){(const uint8_t *)pattern, len}, PCRE2_CASELESS,
                       &step.regex) &&
           draft_group(p, (uint32_t)ids_buffer_find(span_of(buffers[variant])), false, &group) &&
           draft_add_step(p, group, &step);
}
