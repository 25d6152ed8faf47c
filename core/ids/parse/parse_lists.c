/* The keywords that consult a list: dataset, datarep and iprep. A data set's file is read by the
 * first rule that names the set. If it cannot be, that rule and the others are skipped. */
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "core/base/text.h"
#include "core/ids/base64.h"
#include "core/ids/parse/parser.h"

/* In the order of enum ids_dataset_type. */
static const char *const type_names[] = {"string", "md5", "sha256", "ipv4", "ip", NULL};

/* Decodes one line of a data set's file into the arena. Its data is NULL if it is malformed. */
static struct span read_member(struct arena *arena, enum ids_dataset_type type, struct span text)
{
    if (type == DATASET_STRING)
        return ids_base64_stored(text, IDS_BASE64_STRICT, arena);
    uint8_t bytes[32];
    size_t len = text.len / 2;
    struct ids_point address;
    if (type == DATASET_IPV4 || type == DATASET_IP) {
        if (!ids_address_parse(text, &address))
            return (struct span){0};
        len = ids_address_bytes(address, bytes);
    } else if (len > sizeof bytes || text.len % 2) {
        return (struct span){0};
    }
    for (size_t i = 0; type <= DATASET_SHA256 && i < len; i++) {
        int high = ascii_hex_value(text.data[2 * i]), low = ascii_hex_value(text.data[2 * i + 1]);
        if (high < 0 || low < 0)
            return (struct span){0};
        bytes[i] = (uint8_t)(high << 4 | low);
    }
    return (struct span){arena_copy(arena, bytes, len), len};
}

/* Messages quote nothing of the file, since a rule from a feed could name any. */
static bool read_members(struct ids_parser *p, struct ids_dataset *dataset, const char *path)
{
    static const char *const forms[] = {"base64", "32 hex digits", "64 hex digits",
                                        "an IPv4 address", "an address"};
    struct text text;
    struct riffle_error err;
    if (text_read_file(path, &text, &err))
        return parser_skip(p, "the data set %s: %.120s", path, err.message);
    struct arena arena = {0};
    bool ok = true;
    for (struct text_line line = {0}; ok && text_next_line(&text, &line);) {
        struct span score = span_trim((struct span){line.bytes, line.len}),
                    word = span_cut(&score, ',');
        if (!word.len || word.data[0] == '#')
            continue;
        arena_reset(&arena);
        struct span member = read_member(&arena, dataset->type, word);
        uint64_t reputation = 0;
        if (!member.data || !ids_dataset_fits(dataset, member.len))
            ok = parser_skip(p, "%s:%u: expected %s", path, line.number, forms[dataset->type]);
        else if (score.len && (!span_number(score, &reputation) || reputation > UINT16_MAX))
            ok = parser_skip(p, "%s:%u: expected a reputation up to 65535", path, line.number);
        else
            ok = strmap_put(&dataset->members, 0, member, (size_t)reputation) || parser_nomem(p);
    }
    arena_fini(&arena);
    text_fini(&text);
    return ok;
}

/* A `state` file need not exist yet. */
static bool load_members(struct ids_parser *p, struct ids_dataset *dataset,
                         const struct ids_dataset_source *source)
{
    struct stat status;
    if (!source->path)
        return true;
    if (stat(source->path, &status) != 0)
        return source->optional ||
               parser_skip(p, "the data set %s: %s", source->path, strerror(errno));
    if (!S_ISREG(status.st_mode))
        return parser_skip(p, "the data set %s is not a regular file", source->path);
    return (strmap_put(&p->names, KEY_DATASET_FILE, span_of(source->path), 0) || parser_nomem(p)) &&
           read_members(p, dataset, source->path);
}

bool parser_describe_dataset(struct ids_parser *p, struct span key, struct span value,
                             const char *folder, struct ids_dataset_source *source)
{
    if (span_is(key, "type"))
        return (source->type = span_choice(value, type_names)) >= 0 ||
               parser_skip(p, "a data set of type '%.*s' is not supported", SPAN_ARGS(value));
    source->saves |= span_is(key, "save") || span_is(key, "state");
    if (span_is(key, "load") || span_is(key, "state")) {
        if (!folder)
            return parser_skip(p, "rules that come in a request may name no file");
        source->optional = span_is(key, "state");
        return (source->path = parser_path(p, folder, value)) || parser_nomem(p);
    }
    return span_is(key, "save") || span_is(key, "memcap") || span_is(key, "hashsize") ||
           parser_skip(p, "a data set's '%.*s' is not supported", SPAN_ARGS(key));
}

/* Finds the data set, or makes it from the rule's arguments and from suricata.yaml. */
static bool obtain_dataset(struct ids_parser *p, struct span name, struct span arguments,
                           struct ids_dataset **out)
{
    const struct ids_dataset_source *known = parser_recall(p, KEY_DATASET_SOURCE, name);
    struct ids_dataset_source source = known ? *known : (struct ids_dataset_source){.type = -1};
    while (arguments.len) {
        struct span value = span_cut(&arguments, ','), key = span_word(&value);
        if (key.len && !parser_describe_dataset(p, key, span_unquote(value), p->folder, &source))
            return false;
    }
    if (source.saves)
        snprintf(p->warning, sizeof p->warning,
                 "what rules add to a data set is kept in memory, and not saved");
    if ((*out = (struct ids_dataset *)parser_recall(p, KEY_DATASET, name)))
        return source.type < 0 || (*out)->type == (enum ids_dataset_type)source.type ||
               parser_skip(p, "the data set '%.*s' has another type", SPAN_ARGS(name));
    if (source.type < 0)
        return parser_skip(p, "the data set '%.*s' is not defined: it needs a type",
                           SPAN_ARGS(name));
    struct ids_dataset *dataset = *out = arena_alloc(&p->set->arena, sizeof *dataset);
    if (!dataset)
        return parser_nomem(p);
    *dataset = (struct ids_dataset){.name = strmap_hash(KEY_DATASET, name),
                                    .type = (enum ids_dataset_type)source.type};
    if (!load_members(p, dataset, &source)) {
        strmap_fini(&dataset->members);
        return false;
    }
    dataset->next = p->set->datasets;
    p->set->datasets = dataset;
    return parser_remember(p, KEY_DATASET, name, dataset);
}

/* Reads the two fields of a comparison, such as ">,100". */
static bool parse_score(struct ids_parser *p, struct span *rest, struct ids_range *out)
{
    struct span sign = span_cut(rest, ','), number = span_cut(rest, ',');
    char joined[64];
    snprintf(joined, sizeof joined, "%.*s%.*s",
             SPAN_ARGS(span_head(sign, span_is(sign, "==") ? 1 : 2)),
             SPAN_ARGS(span_head(number, 30)));
    return parse_range(p, span_of(joined), -1, out) ||
           parser_skip(p, "%.*s: expected a sign and a score, as in >,100",
                       SPAN_ARGS(p->option->name));
}

/* A mistake in these keywords skips the rule and does not fail the load, since their syntax differs
 * between releases of Suricata. */
bool parse_dataset(struct ids_parser *p, struct span value, int has_score)
{
    /* In the order of enum ids_membership_command. */
    static const char *const commands[] = {"isset", "isnotset", "set", "unset", NULL};
    struct ids_step step = {.kind = STEP_DATASET,
                            .membership.score = {0, UINT64_MAX, UINT64_MAX, false}};
    int command = has_score ? MEMBER_IS_SET : span_choice(span_cut(&value, ','), commands);
    struct span name = span_cut(&value, ',');
    if (command < 0 || !name.len)
        return parser_skip(p, "dataset: expected isset, isnotset, set or unset, and a name");
    if (p->draft.sticky == NO_GROUP)
        return parser_skip(p, "%.*s needs a sticky buffer before it", SPAN_ARGS(p->option->name));
    struct ids_dataset *dataset;
    if ((has_score && !parse_score(p, &value, &step.membership.score)) ||
        !obtain_dataset(p, name, value, &dataset))
        return false;
    dataset->changes |= command >= MEMBER_SET;
    step.membership.dataset = dataset;
    step.membership.command = (enum ids_membership_command)command;
    return draft_add_step(p, p->draft.sticky, &step);
}

bool parse_iprep(struct ids_parser *p, struct span value, int variant)
{
    static const char *const sides[] = {"src", "dst", "both", "any", NULL};
    int side = span_choice(span_cut(&value, ','), sides);
    struct span name = span_cut(&value, ',');
    size_t category = strmap_get(&p->names, KEY_CATEGORY, name);
    if (side < 0)
        return parser_skip(p, "iprep: expected src, dst, both or any");
    if (category == STRMAP_ABSENT)
        return parser_skip(p, "iprep's category '%.*s' is not defined; it needs categories.txt",
                           SPAN_ARGS(name));
    struct ids_test test = {.kind = TEST_REPUTATION,
                            .fact = (unsigned)category,
                            .range = {0, UINT64_MAX, UINT64_MAX, false}};
    if (span_is(value, "isnotset"))
        test.kind = TEST_NO_REPUTATION;
    else if (!span_is(value, "isset") && !parse_score(p, &value, &test.range))
        return false;
    struct ids_test of_src = test;
    of_src.name.track = TRACK_SRC;
    of_src.or_next = side == 3;
    test.name.track = TRACK_DEST;
    return (side == 1 || draft_add_test(p, of_src)) && (side == 0 || draft_add_test(p, test));
}
