#include "cli/notices.h"

#include "cli/terminal.h"
#include "core/base/search.h"

/* Notices with equal messages, as a range of the sorted list. */
struct notice_group {
    const struct riffle_notice **first;
    size_t count;
};

static void print_place(FILE *out, const struct riffle_notice *notice)
{
    print_text(out, notice->file ? notice->file : "rules");
    if (notice->line)
        fprintf(out, ":%u", notice->line);
    if (notice->line && notice->column)
        fprintf(out, ":%u", notice->column);
}

static void print_rule(FILE *out, const struct riffle_notice *notice)
{
    if (!notice->id || !notice->id[0])
        return;
    fputs(": rule ", out);
    print_text(out, notice->id);
}

void notice_print(FILE *out, const char *kind, const struct riffle_notice *notice)
{
    print_place(out, notice);
    fprintf(out, ": %s", kind);
    print_rule(out, notice);
    fputs(": ", out);
    print_text(out, notice->message);
    fputc('\n', out);
}

/* Equal messages keep the order of the rules. */
static int compare_messages(const void *left, const void *right)
{
    const struct riffle_notice *a = *(const struct riffle_notice *const *)left;
    const struct riffle_notice *b = *(const struct riffle_notice *const *)right;
    int order = strcmp(a->message, b->message);
    return order ? order : SEARCH_ORDER(a, b);
}

/* The largest group comes first, and among equals the one whose first rule is earliest. */
static int compare_groups(const void *left, const void *right)
{
    const struct notice_group *a = left, *b = right;
    if (a->count != b->count)
        return a->count > b->count ? -1 : 1;
    return SEARCH_ORDER(*a->first, *b->first);
}

static void print_group(const struct notice_group *group)
{
    /* A notice without a line is about a whole file. */
    const char *kind = (*group->first)->line ? "rule" : "file";
    printf("  %zu %s%s: ", group->count, kind, plural(group->count));
    print_text(stdout, (*group->first)->message);
    putchar('\n');
    for (size_t i = 0; i < group->count; i++) {
        fputs("    ", stdout);
        print_place(stdout, group->first[i]);
        print_rule(stdout, group->first[i]);
        putchar('\n');
    }
}

bool notices_print_by_reason(const char *title, const struct riffle_notice *notices, size_t count)
{
    if (!count)
        return true;
    const struct riffle_notice **sorted = calloc(count, sizeof *sorted);
    struct notice_group *groups = calloc(count, sizeof *groups);
    bool ok = sorted && groups;
    if (ok) {
        for (size_t i = 0; i < count; i++)
            sorted[i] = &notices[i];
        qsort(sorted, count, sizeof *sorted, compare_messages);
        size_t group_count = 0;
        for (size_t i = 0; i < count; i++) {
            if (!i || strcmp(sorted[i]->message, sorted[i - 1]->message) != 0)
                groups[group_count++].first = &sorted[i];
            groups[group_count - 1].count++;
        }
        qsort(groups, group_count, sizeof *groups, compare_groups);
        printf("%s, by reason:\n", title);
        for (size_t i = 0; i < group_count; i++)
            print_group(&groups[i]);
        putchar('\n');
    }
    free(groups);
    free(sorted);
    return ok;
}

static void write_list(struct buffer *out, const char *name, const struct riffle_notice *notices,
                       size_t count)
{
    buffer_format(out, ",\"%s\":[", name);
    for (size_t i = 0; i < count; i++) {
        buffer_text(out, i ? ",{\"rule\":" : "{\"rule\":");
        buffer_string(out, notices[i].id);
        buffer_text(out, ",\"reason\":");
        buffer_string(out, notices[i].message);
        buffer_text(out, ",\"file\":");
        buffer_string(out, notices[i].file);
        buffer_format(out, ",\"line\":%u,\"column\":%u}", notices[i].line, notices[i].column);
    }
    buffer_text(out, "]");
}

void notices_write_json(struct buffer *out, const struct ruleset *rules)
{
    buffer_format(out, "\"rules\":%zu,\"bytes\":%zu", rules->count, ruleset_bytes(rules));
    write_list(out, "skipped", rules->skipped, rules->skipped_count);
    write_list(out, "warnings", rules->warnings, rules->warning_count);
}

enum command_status print_buffer(struct buffer *out)
{
    bool failed = out->failed;
    if (!failed && out->len)
        fwrite(out->data, 1, out->len, stdout);
    buffer_fini(out);
    return failed ? complain("out of memory") : STATUS_CLEAN;
}
