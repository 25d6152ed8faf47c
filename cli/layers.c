#include "cli/layers.h"

#include <stdio.h>

#include "core/unpack/base64.h"

enum {
    MAX_EXCERPT_BYTES = UNPACK_EXCERPT_MATCH_BYTES + 2 * UNPACK_CONTEXT_BYTES
};

bool layers_place_from_result(struct finding *finding, const struct unpack_place *place,
                              struct arena *arena)
{
    if (place->path || place->line)
        finding->place = arena_copy(arena, place, sizeof *place);
    return !arena->failed;
}

static bool has_names(const struct unpack_path *path, const json_t *names)
{
    if ((path ? path->depth : 0) != json_array_size(names))
        return false;
    for (; path; path = path->parent) {
        const char *name = json_string_value(json_array_get(names, path->depth - 1));
        if (!name || strcmp(name, path->name) != 0)
            return false;
    }
    return true;
}

/* The path's names point into the reply. */
static bool read_path(const json_t *names, struct arena *arena, const struct unpack_path **out)
{
    *out = NULL;
    for (unsigned i = 0; i < json_array_size(names); i++) {
        const struct unpack_path path = {
            .parent = *out, .name = json_string_value(json_array_get(names, i)), .depth = i + 1};
        if (!path.name || i == UNPACK_MAX_DEPTH || !(*out = arena_copy(arena, &path, sizeof path)))
            return false;
    }
    return true;
}

static uint64_t number_of(const json_t *entry, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(entry, name));
}

bool layers_place_from_reply(struct finding *finding, const json_t *entry,
                             const struct finding *before, struct arena *arena)
{
    const json_t *names = json_object_get(entry, "path"), *text = json_object_get(entry, "excerpt");
    if (!names && !text)
        return true;
    struct unpack_place place = {.path = before ? finding_path(before) : NULL,
                                 .line = number_of(entry, "line"),
                                 .column = number_of(entry, "column"),
                                 .excerpt_at = number_of(entry, "excerpt_start")};
    /* Two members may have one name. The ends then fall back where the second begins. */
    if ((!has_names(place.path, names) || (before && before->end > finding->end)) &&
        !read_path(names, arena, &place.path))
        return false;
    size_t len = json_string_length(text);
    uint8_t *bytes = arena_alloc(arena, len + 1);
    if (!bytes)
        return false;
    if (len)
        len = base64_decode_letters((const uint8_t *)json_string_value(text), len, bytes);
    place.excerpt = (struct span){bytes, len};
    return len <= MAX_EXCERPT_BYTES && layers_place_from_result(finding, &place, arena);
}

size_t layers_count_alike(const struct finding *found, size_t count)
{
    size_t alike = 0;
    while (alike < count && finding_path(&found[alike]) == finding_path(found))
        alike++;
    return alike;
}

void layers_write_path(struct buffer *line, const struct finding *finding)
{
    const char *names[UNPACK_MAX_DEPTH];
    size_t count = unpack_path_names(finding_path(finding), names);
    for (size_t i = 0; i < count; i++) {
        buffer_text(line, i ? "," : ",\"path\":[");
        buffer_string(line, names[i]);
    }
    buffer_text(line, count ? "]" : "");
}

/* The place of the excerpt's first byte, worked out backwards from that of the match. */
static struct source_place first_place(const struct finding *finding)
{
    const struct unpack_place *place = finding->place;
    uint64_t at =
        finding->start <= finding->end ? finding->start : finding->end - (finding->end > 0);
    struct source_place first = {place->line, MIN(at + 1 - place->column, place->excerpt_at)};
    for (size_t i = 0; i < place->excerpt.len && place->excerpt_at + i < at; i++)
        first.line -= place->excerpt.data[i] == '\n';
    return first;
}

struct source *layers_source_of(const struct finding *finding, struct source *input,
                                struct layer_source *room)
{
    const struct unpack_place *place = finding->place;
    if (!place)
        return input;
    const char *names[UNPACK_MAX_DEPTH];
    size_t count = unpack_path_names(place->path, names), size = sizeof room->name;
    size_t len = (size_t)snprintf(room->name, size, "%s", input->name);
    for (size_t i = 0; i < count && len < size; i++)
        len += (size_t)snprintf(room->name + len, size - len, "!%s", names[i]);

    /* Without an excerpt the window is empty, and lies past any match. */
    uint64_t base = place->line ? place->excerpt_at : UINT64_MAX;
    room->marks[0] = first_place(finding);
    room->source = (struct source){
        .name = room->name,
        .fd = -1,
        .data = (uint8_t *)(place->excerpt.len ? place->excerpt.data : (const uint8_t *)""),
        .capacity = place->excerpt.len,
        .base = base,
        .end = base + (place->line ? place->excerpt.len : 0),
        .ended = true,
        .counts_lines = true,
        .marks = room->marks,
        .mark_count = 1,
    };
    return &room->source;
}
