/* The log has one run. JSON leaves the order of members free, so "results" comes before "tool",
 * and memory does not grow with the number of findings. */
#include "cli/sarif.h"

#include <inttypes.h>

#define MAX_FAULT_BYTES ((size_t)1 << 20) /* All of them are on stderr too. */

void sarif_write_start(struct buffer *out)
{
    buffer_text(out, "{\"$schema\":\"https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/"
                     "schemas/sarif-schema-2.1.0.json\",\"version\":\"2.1.0\",\"runs\":[{"
                     "\"columnKind\":\"unicodeCodePoints\",\"results\":[");
}

/* A relative path stays relative, which is how a service finds the file in its checkout. */
static void write_artifact(struct buffer *out, const char *file)
{
    while (file[0] == '.' && file[1] == '/')
        file += 1 + strspn(file + 1, "/");
    buffer_text(out, "\"artifactLocation\":{\"uri\":\"");
    buffer_text(out, file[0] == '/' ? "file://" : "");
    for (const uint8_t *at = (const uint8_t *)file; *at; at++) {
        if (ascii_is_word(*at) || strchr("/.-~", *at))
            buffer_bytes(out, at, 1);
        else
            buffer_format(out, "%%%02X", *at);
    }
    buffer_text(out, "\"}");
}

static void write_region(struct buffer *out, const struct merged_finding *finding, bool redact)
{
    uint64_t line = finding->line, column = finding->character;
    buffer_format(out, ",\"region\":{\"startLine\":%" PRIu64 ",\"startColumn\":%" PRIu64, line,
                  column);
    for (size_t i = 0; i < finding->text.len; i++) {
        uint8_t byte = (uint8_t)finding->text.data[i];
        line += byte == '\n';
        column = byte == '\n' ? 1 : column + !utf8_is_continuation(byte);
    }
    if (!finding->partial && !finding->whole_input)
        buffer_format(out, ",\"endLine\":%" PRIu64 ",\"endColumn\":%" PRIu64, line, column);
    buffer_format(out, ",\"byteOffset\":%" PRIu64 ",\"byteLength\":%" PRIu64, finding->start,
                  finding->end - finding->start);
    if (!redact && finding->text.len) {
        buffer_text(out, ",\"snippet\":{\"text\":");
        buffer_string_bytes(out, finding->text.data, finding->text.len);
        buffer_text(out, "}");
    }
    buffer_text(out, "}");
}

/* Returns the rule's index, and lists the rule if this is its first result. */
static json_int_t index_of(struct sarif_log *log, const struct merged_finding *finding)
{
    const json_t *known = json_object_get(log->indices, finding->rule);
    if (known)
        return json_integer_value(known);
    log->indices = log->indices ? log->indices : json_object();
    json_int_t index = (json_int_t)json_object_size(log->indices);
    if (json_object_set_new_nocheck(log->indices, finding->rule, json_integer(index)) != 0)
        log->rules.failed = true;
    buffer_text(&log->rules, index ? ",{\"id\":" : "{\"id\":");
    buffer_string(&log->rules, finding->rule);
    buffer_text(&log->rules, ",\"shortDescription\":{\"text\":");
    buffer_string(&log->rules, finding->message ? finding->message : finding->rule);
    buffer_text(&log->rules, "}}");
    return index;
}

/* In the text of a message, braces and brackets mark placeholders and links. */
static void append_plain(struct buffer *text, const char *words)
{
    for (; *words; words++) {
        if (strchr("{}[]", *words))
            buffer_bytes(text, *words == '{' || *words == '}' ? words : "\\", 1);
        buffer_bytes(text, words, 1);
    }
}

/* Writes a message of the parts, which end with NULL. */
static void write_message(struct buffer *out, const char *const *parts)
{
    struct buffer text = {0};
    for (; *parts; parts++)
        append_plain(&text, *parts);
    buffer_text(out, "\"message\":{\"text\":");
    buffer_string_bytes(out, text.len ? text.data : "", text.len);
    buffer_text(out, "}");
    out->failed |= text.failed;
    buffer_fini(&text);
}

void sarif_write_result(struct sarif_log *log, struct buffer *out, const char *file,
                        const struct merged_finding *finding, bool redact)
{
    buffer_text(out, log->has_results ? ",\n{\"ruleId\":" : "\n{\"ruleId\":");
    log->has_results = true;
    buffer_string(out, finding->rule);
    buffer_format(out, ",\"ruleIndex\":%" JSON_INTEGER_FORMAT ",\"level\":\"error\",",
                  index_of(log, finding));
    write_message(out, (const char *[]){"Rule ", finding->rule, " matches in ",
                                        finding->name ? finding->name : file,
                                        finding->message ? ": " : ".", finding->message, NULL});
    buffer_text(out, ",\"locations\":[{\"physicalLocation\":{");
    write_artifact(out, file);
    /* A place within an archive's member is no place in the archive. */
    if (!finding->name)
        write_region(out, finding, redact);
    buffer_text(out, "}}]");
    if (finding->name) {
        buffer_format(out, ",\"properties\":{\"line\":%" PRIu64 ",\"column\":%" PRIu64,
                      finding->line, finding->column);
        buffer_bytes(out, finding->path.data, finding->path.len);
        buffer_text(out, "}");
    }
    buffer_text(out, "}");
}

void sarif_add_fault(struct sarif_log *log, const char *file, const char *message)
{
    struct buffer *out = &log->faults;
    if (out->len > MAX_FAULT_BYTES)
        return;
    buffer_text(out, out->len ? ",{\"level\":\"error\"," : "{\"level\":\"error\",");
    write_message(out, (const char *[]){message, NULL});
    buffer_text(out, ",\"locations\":[{\"physicalLocation\":{");
    write_artifact(out, file);
    buffer_text(out, "}}]}");
}

void sarif_write_end(const struct sarif_log *log, struct buffer *out, bool successful)
{
    buffer_text(out, "\n],\"tool\":{\"driver\":{\"name\":\"riffle\",\"version\":");
    buffer_string(out, riffle_version());
    buffer_text(out, ",\"rules\":[");
    buffer_bytes(out, log->rules.data, log->rules.len);
    buffer_format(
        out, "]}},\"invocations\":[{\"executionSuccessful\":%s,\"toolExecutionNotifications\":[",
        successful ? "true" : "false");
    buffer_bytes(out, log->faults.data, log->faults.len);
    buffer_text(out, "]}]}]}\n");
    out->failed |= log->rules.failed || log->faults.failed;
}

void sarif_fini(struct sarif_log *log)
{
    json_decref(log->indices);
    buffer_fini(&log->rules);
    buffer_fini(&log->faults);
}
