/* When a download fails, the server's answer is saved in place of the list: a page of HTML or XML,
 * an object of JSON, or one line such as "404: Not Found". Lists of phrases hold markup too, such
 * as the titles of error pages and of web shells, so it takes the structure of a whole document to
 * be certain. */
#include <jansson.h>

#include "core/rules/sniff.h"

enum {
    SHORT_BYTES = 1024, /* The most that a bare error message has. */
    SHORT_LINES = 4,
    SAMPLE_BYTES = 64 << 10,
};

/* The offset of the part in any case, or the text's length. */
static size_t find(struct span text, const char *part)
{
    size_t len = strlen(part);
    for (size_t at = 0; at + len <= text.len; at++)
        if (ascii_lower(text.data[at]) == ascii_lower((uint8_t)part[0]) &&
            span_is(span_head(span_from(text, at), len), part))
            return at;
    return text.len;
}

static bool contains(struct span text, const char *part)
{
    return find(span_head(text, SAMPLE_BYTES), part) < MIN(text.len, (size_t)SAMPLE_BYTES);
}

static bool take_back(struct span *text, struct span back)
{
    bool found = text->len >= back.len && span_same(span_from(*text, text->len - back.len), back);
    *text = span_trim(span_head(*text, text->len - (found ? back.len : 0)));
    return found;
}

static bool ends_with_tag(struct span text, struct span name)
{
    /* nginx pads its pages with comments. */
    while (take_back(&text, span_of("-->")))
        while (text.len && !take_back(&text, span_of("<!--")))
            text.len -= text.len > 0;
    return take_back(&text, span_of(">")) && take_back(&text, name) &&
           take_back(&text, span_of("</"));
}

/* Counts the lines of the sample that are not blank, and those that start with a tag. */
static size_t count_lines(struct span text, size_t *tagged)
{
    size_t lines = 0;
    *tagged = 0;
    for (text = span_head(text, SAMPLE_BYTES); text.len; lines++) {
        struct span line = span_cut(&text, '\n');
        *tagged += line.len && line.data[0] == '<' && line.data[line.len - 1] == '>';
    }
    return lines;
}

static bool is_markup_document(struct span text, const char **what)
{
    static const char *const page_starts[] = {"html", "head", "body", NULL};
    struct span whole = text;
    bool declared = false, html = false;
    for (struct span before = {0}; before.data != text.data;) {
        before = text;
        bool xml = span_eat(&text, "<?xml"), doctype = !xml && span_eat(&text, "<!doctype");
        html |= doctype && span_eat(&text, "html");
        declared |= xml || doctype;
        if (xml || doctype)
            span_cut(&text, '>');
        else if (span_eat(&text, "<!--"))
            text = span_trim(span_from(text, find(text, "-->") + 3));
    }
    struct span root = span_from(text, 1);
    root.len = 0;
    while (root.len + 1 < text.len &&
           (ascii_is_word(root.data[root.len]) || root.data[root.len] == ':'))
        root.len++;
    if (!root.len || text.data[0] != '<')
        return false;
    html |= span_choice(root, page_starts) >= 0;
    bool closed = ends_with_tag(whole, root);
    if (!html && (ends_with_tag(whole, span_of("html")) || ends_with_tag(whole, span_of("body"))))
        html = closed = contains(text, "<body");
    *what = html ? "an HTML page" : "an XML document";

    size_t tagged, lines = count_lines(text, &tagged);
    bool has_sections = contains(text, "</head>") || contains(text, "</body>") ||
                        (contains(text, "</title>") && (declared || 2 * tagged > lines));
    if (html)
        return closed || ends_with_tag(whole, span_of("html")) ||
               ends_with_tag(whole, span_of("body")) ||
               (has_sections && (declared || 2 * tagged > lines || contains(text, "</html>"))) ||
               (declared && tagged == lines);
    if (declared)
        return closed || tagged == lines;
    /* Without a declaration, the root must enclose other elements and be the only one of its name.
     */
    char end_tag[40] = "</";
    memcpy(end_tag + 2, root.data, MIN(root.len, sizeof end_tag - 4));
    end_tag[strlen(end_tag)] = '>';
    size_t first_end = find(text, end_tag);
    return closed && find(text, "</") < first_end &&
           !contains(span_from(text, first_end + 1), end_tag);
}

static enum page_kind recognise_json(struct span text)
{
    static const char *const error_keys[] = {"error",  "errors", "message",      "Message",
                                             "detail", "status", "query_status", NULL};
    json_error_t ignored;
    json_t *document = json_loadb((const char *)text.data, text.len, 0, &ignored);
    enum page_kind kind = !json_object_size(document) && !json_array_size(document) ? PAGE_NONE
                          : span_find(text, '\n') < text.len || text.len > SHORT_BYTES
                              ? PAGE_CERTAIN
                              : PAGE_LIKELY;
    for (const char *const *key = error_keys; *key; key++)
        if (json_object_get(document, *key))
            kind = PAGE_CERTAIN;
    /* A feed in JSON lines starts with an object on a line of its own. */
    struct span first = span_head(text, span_find(text, '\n'));
    if (!document && text.data[0] == '{' && text.data[text.len - 1] == '}') {
        document = json_loadb((const char *)first.data, first.len, 0, &ignored);
        kind = json_object_size(document) ? PAGE_LIKELY : PAGE_NONE;
    }
    json_decref(document);
    return kind;
}

static bool has_status_code(struct span line)
{
    for (size_t at = 0, digits = 0; at <= line.len; at++) {
        bool digit = at < line.len && ascii_is_digit(line.data[at]);
        if (!digit && digits == 3 && (line.data[at - 3] == '4' || line.data[at - 3] == '5'))
            return true;
        digits = digit ? digits + 1 : 0;
    }
    return false;
}

static bool is_error_message(struct span text)
{
    static const char *const phrases[] = {
        "not found",           "too many requests", "bad gateway",       "service unavailable",
        "gateway time",        "rate limit",        "connect error",     "internal server error",
        "no healthy upstream", "error code:",       "moved permanently", ">found</a>",
    };
    /* These are likely rules too, unless a status code stands by them. */
    static const char *const words[] = {"forbidden", "unauthorized", "denied", "bad request",
                                        "error"};
    size_t tagged, lines = count_lines(span_head(text, SHORT_BYTES), &tagged);
    if (text.len > SHORT_BYTES || lines > SHORT_LINES || text.data[0] == '#')
        return false;
    struct span first = span_head(text, span_find(text, '\n'));
    bool coded = has_status_code(first), found = false;
    for (size_t i = 0; i < ARRAY_LEN(phrases); i++)
        found |= contains(first, phrases[i]);
    for (size_t i = 0; coded && i < ARRAY_LEN(words); i++)
        found |= contains(first, words[i]);
    return (found && (lines == 1 || tagged == lines)) ||
           (tagged == lines && contains(first, "<h1>"));
}

enum page_kind page_recognise(const struct text *text, const char **what)
{
    struct span all = span_trim((struct span){text->bytes, text->len});
    if (!all.len)
        return PAGE_NONE;
    /* curl -i saves the head of the response too. */
    struct span rest = all;
    if (span_eat(&rest, "HTTP/") && (contains(rest, "\ncontent-type: text/html"))) {
        *what = "an HTTP response with a page";
        return contains(rest, "</html>") ? PAGE_CERTAIN : PAGE_LIKELY;
    }
    if (all.data[0] == '<' && is_markup_document(all, what))
        return PAGE_CERTAIN;
    /* A script's warning may come before its page. */
    if (ends_with_tag(all, span_of("html")) && all.data[0] != '#' && contains(all, "<html") &&
        contains(all, "</body>")) {
        *what = "an HTML page";
        return PAGE_LIKELY;
    }
    *what = "a JSON document without rules";
    enum page_kind kind =
        all.data[0] == '{' || all.data[0] == '[' ? recognise_json(all) : PAGE_NONE;
    if (kind != PAGE_NONE)
        return kind;
    *what = "a server's error message";
    return is_error_message(all) ? PAGE_LIKELY : PAGE_NONE;
}
