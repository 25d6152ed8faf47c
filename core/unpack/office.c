/* Opens one XML part of a document: its one member, "text", is what a reader sees. Programs split
 * a word into runs wherever its style, its spelling or its history changes, so rules miss it in the
 * XML:
 *
 *     <w:p><w:r><w:t>AKIA</w:t></w:r><w:del><w:r><w:delText>old</w:delText></w:r></w:del>
 *     <w:r><w:t>1234&amp;</w:t></w:r></w:p>        becomes        AKIA1234&\nold\n
 *
 * Text that would interrupt a sentence, such as a deletion, a field's code or a comment, is an
 * aside: it is held back until its paragraph has ended. The parser is a state machine that takes a
 * byte at a time and keeps no stack. It expands no entity that a document declares. */
#include "core/unpack/office.h"

#include "core/base/utf8.h"
#include "core/unpack/walk.h"

enum {
    TAG_BYTES = 96, /* The rest of a longer tag is not needed. */
    ENTITY_BYTES = 32,
    MOST_SPACES = 64, /* That one <text:s> gives. */
    STEP_BYTES = 128, /* The most that one byte of XML produces. */
    ASIDE_BYTES = 64 << 10,
};

/* ---- Recognising ---- */

static bool contains(struct span text, const char *word)
{
    return memmem(text.data, text.len, word, strlen(word));
}

/* The element's name with which a tag begins, after its "<" or "</". */
static struct span name_of(struct span tag)
{
    size_t len = 0;
    while (len < tag.len && !span_is_space(tag.data[len]) && tag.data[len] != '/' &&
           tag.data[len] != '>')
        len++;
    return span_head(tag, len);
}

enum office_dialect office_dialect_of(struct span head)
{
    static const char *const roots[] = {"w:document", "w:hdr",      "w:ftr",          "w:footnotes",
                                        "w:endnotes", "w:comments", "w:wordDocument", "p:sld",
                                        "p:notes",    "sst",        "worksheet",      NULL};
    /* Most XML of a document has settings and no text. */
    static const char *const textless[] = {
        "w:styles", "w:settings", "w:fonts", "w:numbering",   "w:webSettings",
        "a:theme",  "styleSheet", "Types",   "Relationships", NULL};
    if (head.len < 4 || !head.data[0] || !strchr("<\xef \t\r\n", head.data[0]))
        return OFFICE_NONE;
    span_eat(&head, "\xef\xbb\xbf");
    /* A declaration, instructions and comments may come first. */
    for (head = span_trim(head); span_eat(&head, "<?") || span_eat(&head, "<!");)
        head = span_trim(span_from(head, span_find(head, '>') + 1));
    if (!span_eat(&head, "<"))
        return OFFICE_NONE;
    struct span tag = span_head(head, span_find(head, '>')), name = name_of(tag);
    if (span_choice(name, textless) >= 0)
        return OFFICE_NONE;
    if (span_eat(&name, "office:") || contains(tag, "urn:oasis:names:tc:opendocument:xmlns:office"))
        return OFFICE_OPENDOCUMENT;
    bool open_xml = span_choice(name, roots) >= 0 || contains(tag, "purl.oclc.org/ooxml/") ||
                    contains(tag, "ml/2006/main") || contains(tag, "office/2006/xmlPackage");
    return open_xml ? OFFICE_OPEN_XML : OFFICE_NONE;
}

/* ---- Extracting ---- */

enum element_role {
    ROLE_NONE,
    ROLE_TEXT,      /* In Open XML only these hold a sentence's text. */
    ROLE_PARAGRAPH, /* A line ends after it. */
    ROLE_BREAK,
    ROLE_TAB,
    ROLE_SPACES,
    ROLE_HYPHEN,
    ROLE_ASIDE,
};

/* By local name. The prefix is the writer's choice. */
static const struct element {
    const char *name;
    enum element_role roles[2]; /* In Open XML, and in OpenDocument. */
} elements[] = {
    {"t", {ROLE_TEXT, ROLE_NONE}},
    {"p", {ROLE_PARAGRAPH, ROLE_PARAGRAPH}},
    {"v", {ROLE_TEXT, ROLE_NONE}},
    {"c", {ROLE_PARAGRAPH, ROLE_NONE}},
    {"s", {ROLE_NONE, ROLE_SPACES}},
    {"h", {ROLE_NONE, ROLE_PARAGRAPH}},
    {"si", {ROLE_PARAGRAPH, ROLE_NONE}},
    {"br", {ROLE_BREAK, ROLE_NONE}},
    {"cr", {ROLE_BREAK, ROLE_NONE}},
    {"tab", {ROLE_TAB, ROLE_TAB}},
    {"text", {ROLE_PARAGRAPH, ROLE_NONE}},
    {"delText", {ROLE_TEXT, ROLE_NONE}},
    {"instrText", {ROLE_TEXT, ROLE_NONE}},
    {"noBreakHyphen", {ROLE_HYPHEN, ROLE_NONE}},
    {"line-break", {ROLE_NONE, ROLE_BREAK}},
    {"binary-data", {ROLE_NONE, ROLE_PARAGRAPH}},
    {"title", {ROLE_NONE, ROLE_PARAGRAPH}},
    {"description", {ROLE_NONE, ROLE_PARAGRAPH}},
    {"creator", {ROLE_NONE, ROLE_PARAGRAPH}},
    {"date", {ROLE_NONE, ROLE_PARAGRAPH}},
    {"rPh", {ROLE_ASIDE, ROLE_NONE}},
    {"moveFrom", {ROLE_ASIDE, ROLE_NONE}},
    {"txbxContent", {ROLE_ASIDE, ROLE_NONE}},
    {"annotation", {ROLE_NONE, ROLE_ASIDE}},
    {"note", {ROLE_NONE, ROLE_ASIDE}},
    {"ruby-text", {ROLE_NONE, ROLE_ASIDE}},
};

enum xml_state {
    XML_TEXT,
    XML_ENTITY,
    XML_TAG,
    XML_COMMENT,
    XML_CDATA,
};

struct office_source {
    struct unpack_source source;
    struct unpack_input *input;
    enum office_dialect dialect;
    enum xml_state state;
    uint8_t token[TAG_BYTES]; /* The start of the tag or the entity that is being read. */
    size_t token_len;
    uint8_t quote, previous; /* In a tag: the quote that is open, and the last byte. */
    unsigned closers;        /* In a comment or CDATA: the '-' or ']' just before, up to two. */

    bool in_text, text_is_aside; /* Of the element with ROLE_TEXT that is open. */
    bool in_stray;               /* In Open XML: characters outside such an element have begun. */
    bool line_begun;
    uint64_t aside_depth;
    uint8_t *to; /* Where the next byte of text goes. */
    size_t aside_len, aside_sent;
    bool aside_due;
    uint8_t aside[ASIDE_BYTES];
};

static void put_aside(struct office_source *self, uint8_t c)
{
    assert(self->aside_len < ASIDE_BYTES);
    self->aside[self->aside_len++] = c;
    self->aside_due |= self->aside_len > ASIDE_BYTES - STEP_BYTES;
}

static void put(struct office_source *self, uint8_t c)
{
    if (self->aside_depth || (self->in_text && self->text_is_aside)) {
        put_aside(self, c);
    } else {
        *self->to++ = c;
        self->line_begun = c != '\n';
    }
}

/* Takes a byte of character data. */
static void put_character(struct office_source *self, uint8_t c)
{
    if (self->in_text || (self->dialect == OFFICE_OPENDOCUMENT &&
                          (self->line_begun || self->aside_depth || !span_is_space(c)))) {
        put(self, c);
    } else if (self->in_stray || !span_is_space(c)) {
        self->in_stray = true;
        put_aside(self, c);
    }
}

static void end_aside_line(struct office_source *self)
{
    if (self->aside_len && self->aside[self->aside_len - 1] != '\n')
        put_aside(self, '\n');
}

static void end_paragraph(struct office_source *self)
{
    end_aside_line(self);
    if (self->aside_depth)
        return;
    if (self->line_begun)
        put(self, '\n');
    self->aside_due = self->aside_len > 0;
}

static enum element_role role_of(const struct office_source *self, struct span name)
{
    const uint8_t *colon = name.len ? memrchr(name.data, ':', name.len) : NULL;
    name = span_from(name, colon ? (size_t)(colon + 1 - name.data) : 0);
    for (size_t i = 0; name.len && i < ARRAY_LEN(elements); i++)
        if ((uint8_t)elements[i].name[0] == name.data[0] && strlen(elements[i].name) == name.len &&
            memcmp(elements[i].name, name.data, name.len) == 0)
            return elements[i].roles[self->dialect == OFFICE_OPENDOCUMENT];
    return ROLE_NONE;
}

/* <text:s text:c="3"/> stands for three spaces. */
static void put_spaces(struct office_source *self, struct span tag)
{
    uint64_t count;
    struct span value = span_from(span_trim(span_from(tag, span_find(tag, '=') + 1)), 1);
    if (!span_scan_number(value, 10, &count))
        count = 1;
    for (uint64_t i = 0; i < MIN(count, (uint64_t)MOST_SPACES); i++)
        put(self, ' ');
}

static void end_tag(struct office_source *self)
{
    struct span tag = {self->token, self->token_len};
    bool closes = tag.len && tag.data[0] == '/', empty = !closes && self->previous == '/';
    struct span name = name_of(span_from(tag, closes));
    enum element_role role = role_of(self, name);
    self->state = XML_TEXT;
    if (self->in_stray)
        end_aside_line(self);
    self->in_stray = false;
    if (role == ROLE_TEXT) {
        self->in_text = !closes && !empty;
        self->text_is_aside = contains(name, "Text");
    } else if (role == ROLE_ASIDE && !empty) {
        self->aside_depth += closes ? -(uint64_t)(self->aside_depth > 0) : 1;
    } else if (role == ROLE_PARAGRAPH && (closes || empty)) {
        end_paragraph(self);
    } else if (role == ROLE_BREAK && !closes) {
        put(self, '\n');
    } else if (role == ROLE_TAB && !closes && !contains(tag, "pos=")) {
        put(self, '\t'); /* With a position it defines a tab stop. */
    } else if (role == ROLE_HYPHEN && !closes) {
        put(self, '-');
    } else if (role == ROLE_SPACES && !closes) {
        put_spaces(self, tag);
    }
}

static bool token_is(const struct office_source *self, const char *text)
{
    return self->token_len == strlen(text) && memcmp(self->token, text, self->token_len) == 0;
}

static void step_tag(struct office_source *self, uint8_t c)
{
    if (c == '>' && !self->quote) {
        end_tag(self);
        return;
    }
    if (self->token_len < TAG_BYTES)
        self->token[self->token_len++] = c;
    if (c == self->quote)
        self->quote = 0;
    else if (!self->quote && (c == '"' || c == '\'') && self->token[0] != '?')
        self->quote = c;
    self->previous = c;
    if (self->token[0] == '!' && (token_is(self, "!--") || token_is(self, "![CDATA["))) {
        self->state = c == '-' ? XML_COMMENT : XML_CDATA;
        self->closers = 0;
    }
}

/* The character that the entity in `token` stands for, or 0. */
static uint32_t entity_value(const struct office_source *self)
{
    static const char *const names[] = {"lt", "gt", "amp", "quot", "apos", NULL};
    struct span text = {self->token, self->token_len};
    int named = span_choice(text, names);
    if (named >= 0)
        return (uint32_t) "<>&\"'"[named];
    bool hex = span_eat(&text, "#x");
    uint64_t point;
    if ((hex || span_eat(&text, "#")) && text.len &&
        span_scan_number(text, hex ? 16 : 10, &point) == text.len && point <= 0x10ffff)
        return (uint32_t)point;
    return 0;
}

static void step_text(struct office_source *self, uint8_t c)
{
    if (c != '<' && c != '&') {
        put_character(self, c);
        return;
    }
    self->state = c == '<' ? XML_TAG : XML_ENTITY;
    self->token_len = self->quote = self->previous = 0;
}

static void step_entity(struct office_source *self, uint8_t c)
{
    if ((ascii_is_word(c) || c == '#') && self->token_len < ENTITY_BYTES) {
        self->token[self->token_len++] = c;
        return;
    }
    self->state = XML_TEXT;
    uint32_t point = c == ';' ? entity_value(self) : 0;
    if (point)
        self->token_len = utf8_encode(point, self->token);
    else
        put_character(self, '&');
    for (size_t i = 0; i < self->token_len; i++)
        put_character(self, self->token[i]);
    if (!point)
        step_text(self, c);
}

/* A comment ends with "-->", and CDATA with "]]>". */
static void step_section(struct office_source *self, uint8_t c)
{
    bool is_data = self->state == XML_CDATA;
    if (c == '>' && self->closers == 2) {
        self->state = XML_TEXT;
        return;
    }
    bool is_closer = c == (is_data ? ']' : '-');
    if (is_closer && self->closers < 2) {
        self->closers++;
        return;
    }
    for (; !is_closer && self->closers; self->closers--)
        if (is_data)
            put_character(self, ']');
    if (is_data)
        put_character(self, c);
}

static void step(struct office_source *self, uint8_t c)
{
    if (self->state == XML_TAG)
        step_tag(self, c);
    else if (self->state == XML_TEXT)
        step_text(self, c);
    else if (self->state == XML_ENTITY)
        step_entity(self, c);
    else
        step_section(self, c);
}

static size_t send_aside(struct office_source *self, uint8_t *out, size_t room)
{
    size_t len = MIN(room, self->aside_len - self->aside_sent);
    memcpy(out, self->aside + self->aside_sent, len);
    self->aside_sent += len;
    if (self->aside_sent == self->aside_len) {
        self->aside_sent = self->aside_len = 0;
        self->aside_due = false;
    }
    return len;
}

static size_t read_text(struct unpack_source *source, uint8_t *out, size_t room)
{
    struct office_source *self = (struct office_source *)source;
    self->to = out;
    const uint8_t *stop = out + room - STEP_BYTES;
    while (self->to < stop) {
        if (self->aside_due) {
            self->to += send_aside(self, self->to, (size_t)(out + room - self->to));
            continue;
        }
        struct span xml = input_peek(self->input, 1);
        if (!xml.len) {
            self->aside_depth = self->in_text = 0;
            end_paragraph(self);
            if (!self->aside_due)
                break;
        }
        size_t at = 0;
        while (at < xml.len && self->to < stop && !self->aside_due)
            step(self, xml.data[at++]);
        input_skip(self->input, at);
    }
    return (size_t)(self->to - out);
}

void open_office(struct unpack_input *input)
{
    struct office_source *source = malloc(sizeof *source);
    if (!source) {
        job_fail_nomem(input->layer->job);
        return;
    }
    memset(source, 0, offsetof(struct office_source, aside));
    source->source.read = read_text;
    source->input = input;
    source->dialect = office_dialect_of(span_head(input_peek(input, 0), UNPACK_HINT_BYTES));
    if (input_peek(input, 0).data[0] == 0xef)
        input_skip(input, 3); /* A byte order mark. */
    struct unpack_members members = {.parent = input->layer};
    members_add(&members, span_of("text"), 0, &source->source, false);
    free(source);
    members_finish(&members);
}
