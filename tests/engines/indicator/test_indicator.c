/* Indicators match whole: by cases, against PCRE2 and arithmetic, and however the input is cut. */
#include <arpa/inet.h>
#include <stdio.h>

#include "core/base/cpu.h"
#include "core/regex/pcre.h"
#include "tests/support/support.h"

static struct riffle_set *compile_list(const char *list,
                                       const struct riffle_compile_options *options)
{
    const struct riffle_read_options reading = {.format = RIFFLE_FORMAT_INDICATORS};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_set *set;
    struct riffle_error err;
    enum riffle_code rc = riffle_rules_read_buffer(rules, "list", (const uint8_t *)list,
                                                   strlen(list), &reading, &err);
    ck_assert_msg(rc == RIFFLE_OK, "%s: %s", list, err.message);
    ck_assert_int_eq(riffle_compile(rules, options, &set, &err), RIFFLE_OK);
    return set;
}

/* "ID=text " for each match, in a buffer that the next call reuses. */
static const char *found_in(struct riffle_set *set, const char *input)
{
    static char listing[1024];
    struct guarded guarded = guarded_copy(input, strlen(input), true);
    struct riffle_result result = {0};
    struct riffle_error err;
    ck_assert_int_eq(riffle_scan(set, guarded.data, strlen(input),
                                 &(struct riffle_scan_options){.start = true}, &result, &err),
                     RIFFLE_OK);
    size_t used = 0;
    listing[0] = '\0';
    for (const struct riffle_match *m = result.matches; m < result.matches + result.match_count;
         m++)
        used += (size_t)snprintf(listing + used, sizeof listing - used, "%s=%.*s ",
                                 riffle_set_id(set, m->rule), (int)(m->end - m->start),
                                 input + m->start);
    riffle_result_fini(&result);
    guarded_fini(&guarded);
    return listing;
}

#define MD5 "9e107d9d372bb6826bd81d3542a419d6"

static const struct match_case {
    const char *list, *input, *found;
} cases[] = {
    {"a8.net", "a8.net x.A8.NET. (a8.net:80) u@a8.net/ a8.net",
     "1=a8.net 1=A8.NET 1=a8.net 1=a8.net 1=a8.net "},
    {"a8.net", "nvidia8.net a8.net.example x-a8.net a8.net-x a8.network _a8.net", ""},
    {"a8.net", "?u=http%3A%2F%2Fa8.net%2F %41a8.net", "1=a8.net "},
    {"0.0.0.0 ttp", "GET http://x/ HTTP/1.1", ""},
    {"cher.example", "bücher.example “cher.example” 访问cher.example",
     "1=cher.example 1=cher.example "},
    {"bücher.example", "xn--bcher-kva.example bücher.example",
     "1=xn--bcher-kva.example 1=bücher.example "},
    {"пример.рф", "мойпример.рф xn--e1afmkfd.xn--p1ai", "1=xn--e1afmkfd.xn--p1ai "},
    {"*.a.test", "a.test x.a.test", "1=a.test 1=a.test "},
    {"*.a.test CNAME .\n||zip^", "a.test x.a.test zip x.zip", "1=a.test 2=zip "},
    {"||ad*.a.test^", "x.ad1.a.test bad.a.test ad.b.a.test a.test", "1=ad1.a.test 1=ad.b.a.test "},
    {"|https://a.test^", "x.a.test a.test", "1=a.test "},
    {"http://a.test/Go", "https://www.A.test/Go?x a.test/go a.test/Gone ba.test/Go",
     "1=A.test/Go "},
    {"||a.test/ads\n||b.test/ads^", "a.test/ADSense b.test/adsense b.test/ads/1",
     "1=a.test/ADS 2=b.test/ads "},
    {"http://192.0.2.1:81/i", "//192.0.2.1:81/i 1.192.0.2.1:81/i 192.0.2.1:81/id",
     "1=192.0.2.1:81/i "},
    {MD5, "x" MD5 " " MD5 "0 md5_" MD5 ".exe", "1=" MD5 " "},
    {"bad@a.test", "<bad@a.test> notbad@a.test x.bad@a.test", "1=bad@a.test "},
    {"||a.test^\n@@||ok.a.test^", "ok.a.test x.ok.a.test nook.a.test a.test", "1=a.test 1=a.test "},
    {"||x.a.test^\n||y.a.test^$important\n@@||a.test^", "x.a.test y.a.test", "2=y.a.test "},
    {"||a.test^\n@@||a.test/ok.js|", "a.test/ok.js a.test/ok.jsx", "1=a.test "},
    {"||a.test^\n@@||a.test^$domain=b.test", "a.test", "1=a.test "},
    {"address=/x.a.test/\nserver=/a.test/#\nserver=/ok.x.a.test/#", "x.a.test ok.x.a.test",
     "1=x.a.test "},
    {"a.test CNAME .\nok.a.test CNAME rpz-passthru.", "ok.a.test x.ok.a.test", "1=a.test "},
    {"1.2.3.4",
     "1.2.3.4:80 11.2.3.4 1.2.3.45 1.2.3.4.5 5.1.2.3.4 v1.2.3.4 001.002.003.004, 1.2.3.4.",
     "1=1.2.3.4 1=1.2.3.4 "},
    {"10.0.0.0/8", "a%2010.0.0.1 %2F10.0.0.2 10.0.0.256 10.0.0 10.0.0.1000 1010.0.0.1",
     "1=10.0.0.1 1=10.0.0.2 "},
    {"10.0.0.0/8\n10.1.0.0/16\n10.1.2.0/24\n10.1.0.0/16", "10.1.9.9",
     "1=10.1.9.9 2=10.1.9.9 4=10.1.9.9 "},
    {"10.0.0.1\n010.0.0.2", "10.0.0.2", "2=10.0.0.2 "},
    {"10.0.0.1\na.test\n::1", "%2010.0.0.1 %10.0.0.1 110.0.0.1 10.0.0.1.5 ::1",
     "1=10.0.0.1 3=::1 "},
    {"0.0.0.0/0", "255.255.255.255", "1=255.255.255.255 "},
    {"10.0.0.3-10.0.0.8", "10.0.0.2 10.0.0.3 10.0.0.8 10.0.0.9", "1=10.0.0.3 1=10.0.0.8 "},
    {"10.0.0.0/8\n@@||10.0.0.1^", "10.0.0.1 10.0.0.2", "1=10.0.0.2 "},
    {"1.2.3.4", "::ffff:1.2.3.4 ::ffff:102:304", "1=::ffff:1.2.3.4 "},
    {"2001:db8::1",
     "[2001:DB8:0:0:0:0:0:1]:443 src:2001:db8::1: 2001:db8::10 2001:db8::1:2 x2001:db8::1",
     "1=2001:DB8:0:0:0:0:0:1 1=2001:db8::1 "},
    {"::/0",
     "std::vector :: 12:30:45 00:1a:2b:3c:4d:5e 1:2:3:4:5:6:7:8:9 ::1 fe80::%eth0 64:ff9b::1.2.3.4",
     "1=::1 1=fe80:: 1=64:ff9b::1.2.3.4 "},
};

START_TEST(matches_are_whole)
{
    static const enum riffle_engine engines[] = {RIFFLE_ENGINE_AUTO, RIFFLE_ENGINE_AC,
                                                 RIFFLE_ENGINE_DFA};
    for (size_t i = 0; i < ARRAY_LEN(engines); i++) {
        struct riffle_set *set =
            compile_list(cases[_i].list, &(struct riffle_compile_options){.engine = engines[i]});
        ck_assert_str_eq(found_in(set, cases[_i].input), cases[_i].found);
        riffle_set_unref(set);
    }
}
END_TEST

START_TEST(whole_takes_the_entire_input)
{
    struct riffle_set *set =
        compile_list("a.test\n10.0.0.0/8", &(struct riffle_compile_options){.whole = true});
    ck_assert_str_eq(found_in(set, "a.test"), "1=a.test ");
    ck_assert_str_eq(found_in(set, "10.1.1.1"), "2=10.1.1.1 ");
    ck_assert_str_eq(found_in(set, "a.test 10.1.1.1"), "");
    riffle_set_unref(set);
}
END_TEST

START_TEST(an_edit_keeps_exceptions_in_force)
{
    char list[4096] = "", *end = list;
    for (int i = 0; i < 100; i++)
        end += sprintf(end, "||n%d.test^\n", i);
    struct riffle_set *first = compile_list(list, NULL);
    stpcpy(end, "@@||n7.test^\n");
    struct riffle_set *second =
        compile_list(list, &(struct riffle_compile_options){.previous = first});
    /* The same text with other flags is another rule. */
    stpcpy(end, "|n100.test^\n");
    list[0] = ' ';
    struct riffle_set *third =
        compile_list(list, &(struct riffle_compile_options){.previous = first});
    ck_assert_str_eq(found_in(second, "n7.test x.n0.test"), "1=n0.test ");
    ck_assert_str_eq(found_in(third, "n7.test x.n0.test n100.test"), "8=n7.test 101=n100.test ");
    riffle_set_unref(first);
    riffle_set_unref(second);
    riffle_set_unref(third);
}
END_TEST

/* ---- Random inputs ---- */

enum {
    INPUT_BYTES = 9000,
    MAX_KEYS = 16 * INPUT_BYTES
};

/* Matches as numbers that sort by end and then by line. */
struct match_keys {
    uint64_t items[MAX_KEYS];
    size_t count;
};

static void add_key(struct match_keys *keys, uint64_t end, unsigned line)
{
    if (keys->count < MAX_KEYS)
        keys->items[keys->count++] = end << 16 | line;
}

static void add_result(struct match_keys *keys, struct riffle_set *set,
                       const struct riffle_result *result)
{
    for (size_t i = 0; i < result->match_count; i++)
        add_key(keys, result->matches[i].end, riffle_set_rule(set, result->matches[i].rule).line);
}

static int rising(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void expect_same(struct match_keys *got, struct match_keys *want, const char *input,
                        const char *how)
{
    qsort(got->items, got->count, sizeof *got->items, rising);
    qsort(want->items, want->count, sizeof *want->items, rising);
    size_t i = 0;
    while (i < got->count && i < want->count && got->items[i] == want->items[i])
        i++;
    if (i == got->count && i == want->count)
        return;
    uint64_t key = MIN(i < got->count ? got->items[i] : UINT64_MAX,
                       i < want->count ? want->items[i] : UINT64_MAX);
    size_t end = (size_t)(key >> 16), from = end - MIN(end, (size_t)50);
    ck_abort_msg("%s: line %u differs at the bar of \"%.*s|%.12s\"", how, (unsigned)(key & 0xffff),
                 (int)(end - from), input + from, input + end);
}

static void scan_as_stream(struct riffle_set *set, const char *input,
                           const struct riffle_scan_options *options, struct random *random,
                           struct match_keys *keys)
{
    struct riffle_stream *stream;
    struct riffle_result result = {0};
    struct riffle_error err;
    size_t len = strlen(input), most = random_below(random, 2) ? 9 : 6000;
    bool ok = riffle_stream_open(set, options, &stream, &err) == RIFFLE_OK;
    for (size_t at = 0, step; ok && at < len; at += step) {
        step = random_between(random, 1, MIN(most, len - at));
        uint8_t *piece = memcpy(malloc(step), input + at, step); /* ASan then sees a stray read. */
        ok = riffle_stream_feed(stream, piece, step, &result, &err) == RIFFLE_OK;
        add_result(keys, set, &result);
        free(piece);
    }
    ck_assert(ok && riffle_stream_close(stream, &result, &err) == RIFFLE_OK);
    add_result(keys, set, &result);
    riffle_result_fini(&result);
    riffle_stream_free(stream);
}

/* Scans in one call, in chunks on several threads, and as streams, with each instruction set. When
 * `want` is NULL the ways are compared with the first. Returns the number of matches. */
static size_t check_every_way(const char *list, const char *input, struct match_keys *want,
                              struct riffle_pool *pool, struct random *random)
{
    static struct match_keys first, got;
    cpu_cap_isa((enum isa)random_below(random, ISA_VBMI + 1));
    struct riffle_set *set = compile_list(list, NULL);
    for (unsigned way = 0; way < 4; way++) {
        const struct riffle_scan_options options = {
            .pool = way % 2 ? pool : NULL,
            .chunk_size = way % 2 ? random_between(random, 1, 200) : 0};
        struct riffle_result result = {0};
        struct riffle_error err;
        got.count = 0;
        if (way >= 2)
            scan_as_stream(set, input, &options, random, &got);
        else
            ck_assert_int_eq(
                riffle_scan(set, (const uint8_t *)input, strlen(input), &options, &result, &err),
                RIFFLE_OK);
        add_result(&got, set, &result);
        riffle_result_fini(&result);
        if (!want) {
            first = got;
            want = &first;
        }
        expect_same(&got, want, input, way < 2 ? "one call" : "a stream");
    }
    riffle_set_unref(set);
    return want->count;
}

static void fill_with(char *input, const char *const *pieces, size_t count, struct random *random)
{
    size_t len = random_below(random, random_below(random, 4) ? 300 : INPUT_BYTES - 100);
    for (char *at = input; (*at = '\0') || (size_t)(at - input) < len;)
        at = stpcpy(at, pieces[random_below(random, count)]);
}

/* Each line of a list, and the same in PCRE2. */
static const char *const meanings[][2] = {
    {"a.b", "(?i)(?<![\\w-])a\\.b(?![\\w-]|\\.\\w)"},
    {"b.a.b", "(?i)(?<![\\w-])b\\.a\\.b(?![\\w-]|\\.\\w)"},
    {"0.0.0.0 ab", "(?i)(?<![\\w-])ab(?![\\w-]|\\.\\w)"},
    {"||*.a.b^", "(?i)(?<=[\\w-]\\.)a\\.b(?![\\w-]|\\.\\w)"},
    {"http://a.b/a", "(?<![\\w-])(?i:a\\.b)/a(?![\\w-]|\\.\\w)"},
    {"1.1.1.1", "(?<![a-zA-Z\\d])(?<![a-zA-Z\\d]\\.)1(\\.1){3}(?!\\.?[a-zA-Z\\d])"},
    {"1.0.0.0/8", "(?<![a-zA-Z\\d])(?<![a-zA-Z\\d]\\.)1(\\.(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)){"
                  "3}(?!\\.?[a-zA-Z\\d])"},
};

static void add_pcre_matches(const char *regex, unsigned line, const char *input,
                             struct match_keys *keys)
{
    struct pcre_fault fault;
    pcre2_code *code = pcre_compile_rule((const uint8_t *)regex, strlen(regex), 0, 0, &fault);
    pcre2_match_data *data = pcre2_match_data_create(4, NULL);
    const size_t *found = pcre2_get_ovector_pointer(data);
    for (size_t at = 0;
         pcre2_match(code, (const uint8_t *)input, strlen(input), at, 0, data, NULL) >= 0;
         at = found[0] + 1)
        add_key(keys, found[1], line);
    pcre2_match_data_free(data);
    pcre2_code_free(code);
}

START_TEST(edges_agree_with_pcre2)
{
    static const char *const pieces[] = {"a",   "b",  "a.b",     "A.B", ".",  ".", " ",
                                         " ",   "-",  "_",       "/",   "/a", "1", "0",
                                         "1.1", "1.", "1.1.1.1", "25",  "6",  "\n"};
    static struct match_keys want;
    struct random random = {test_seed()};
    struct riffle_pool *pool = riffle_pool_new(3);
    char list[256], input[INPUT_BYTES], *end = list;
    /* Without the network, which is last, the address is searched for with the names. */
    size_t count = ARRAY_LEN(meanings) - (size_t)_i;
    for (size_t i = 0; i < count; i++)
        end += sprintf(end, "%s\n", meanings[i][0]);
    size_t total = 0;
    for (size_t round = 0; round < test_rounds(100); round++) {
        fill_with(input, pieces, ARRAY_LEN(pieces), &random);
        want.count = 0;
        for (unsigned i = 0; i < count; i++)
            add_pcre_matches(meanings[i][1], i + 1, input, &want);
        total += check_every_way(list, input, &want, pool, &random);
    }
    ck_assert_uint_gt(total, 100);
    riffle_pool_free(pool);
}
END_TEST

START_TEST(cuts_change_nothing)
{
    static const char *const pieces[] = {"::",
                                         ":",
                                         ":",
                                         "1",
                                         "a",
                                         "ffff",
                                         "1:2:3:",
                                         "4:5:6:7",
                                         "::ffff:",
                                         "1.2.3.4",
                                         ".",
                                         " ",
                                         " ",
                                         "x",
                                         "%3a",
                                         "a.test",
                                         "ok.",
                                         "ad",
                                         "/ok",
                                         ".js",
                                         "é",
                                         "\xc3",
                                         "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"};
    static const char list[] =
        "::/0\n0.0.0.0/0\n||a.test^\n||ad*.a.test^\n@@||ok.a.test^\n@@||a.test/"
        "ok.js^\n||é.a.test^\naaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa1\n";
    struct random random = {test_seed()};
    struct riffle_pool *pool = riffle_pool_new(3);
    char input[INPUT_BYTES];
    size_t total = 0;
    for (size_t round = 0; round < test_rounds(100); round++) {
        fill_with(input, pieces, ARRAY_LEN(pieces), &random);
        total += check_every_way(list, input, NULL, pool, &random);
    }
    ck_assert_uint_gt(total, 100);
    riffle_pool_free(pool);
}
END_TEST

/* Few bits are set, so that networks nest and IPv6 addresses have runs of zeros. */
static void invent_address(uint8_t bytes[16], struct random *random)
{
    for (size_t i = 0; i < 16; i++)
        bytes[i] = random_below(random, 4) ? 0 : (uint8_t)(0x81 << random_below(random, 2));
    bytes[0] |= 0x20;
}

static bool shares_bits(const uint8_t *a, const uint8_t *b, unsigned bits)
{
    for (unsigned i = 0; i < bits; i++)
        if ((a[i / 8] ^ b[i / 8]) & 0x80 >> i % 8)
            return false;
    return true;
}

START_TEST(networks_agree_with_arithmetic)
{
    static const char *const frames[][2] = {{" ", " "},      {"[", "]:80 "}, {"ip=", ","},
                                            {"from:", ": "}, {"\"", "\""},   {"(", ".)"}};
    static struct match_keys want;
    struct random random = {test_seed()};
    struct riffle_pool *pool = riffle_pool_new(3);
    size_t total = 0;
    for (size_t round = 0; round < test_rounds(30); round++) {
        struct {
            uint8_t bytes[16];
            unsigned bits;
            int family;
        } networks[60];
        char list[ARRAY_LEN(networks) * 64], input[INPUT_BYTES], text[64], *at = list;
        size_t count = random_between(&random, 1, ARRAY_LEN(networks));
        for (size_t i = 0; i < count; i++) {
            invent_address(networks[i].bytes, &random);
            networks[i].family = random_below(&random, 2) ? AF_INET : AF_INET6;
            networks[i].bits =
                (unsigned)random_below(&random, networks[i].family == AF_INET ? 33 : 129);
            inet_ntop(networks[i].family, networks[i].bytes, text, sizeof text);
            at += sprintf(at, "%s/%u\n", text, networks[i].bits);
        }
        want.count = 0;
        for (at = input; at < input + sizeof input - 100;) {
            uint8_t bytes[16];
            invent_address(bytes, &random);
            if (random_below(&random, 2))
                memcpy(bytes, networks[random_below(&random, count)].bytes,
                       random_below(&random, 17));
            int family = random_below(&random, 2) ? AF_INET : AF_INET6;
            const char *const *frame = frames[random_below(&random, ARRAY_LEN(frames))];
            at += sprintf(at, "%s%s", frame[0], inet_ntop(family, bytes, text, sizeof text));
            for (unsigned i = 0; i < count; i++)
                if (networks[i].family == family &&
                    shares_bits(networks[i].bytes, bytes, networks[i].bits))
                    add_key(&want, (uint64_t)(at - input), i + 1);
            at = stpcpy(at, frame[1]);
        }
        total += check_every_way(list, input, &want, pool, &random);
    }
    ck_assert_uint_gt(total, 100);
    riffle_pool_free(pool);
}
END_TEST

START_TEST(a_stream_reports_as_soon_as_it_can)
{
    static const struct {
        const char *piece;
        size_t matches;
    } writes[] = {{"x.a8.net", 0}, {".", 0}, {" ", 1},    {"a8.net\n", 1},
                  {"1.2.3.4", 0},  {":", 1}, {" ::1", 0}, {"]", 1}};
    struct riffle_set *set = compile_list("a8.net\n1.2.3.4\n::1", NULL);
    struct riffle_stream *stream;
    struct riffle_result result = {0};
    struct riffle_error err;
    ck_assert_int_eq(riffle_stream_open(set, NULL, &stream, &err), RIFFLE_OK);
    for (size_t i = 0; i < ARRAY_LEN(writes); i++) {
        ck_assert_int_eq(riffle_stream_feed(stream, (const uint8_t *)writes[i].piece,
                                            strlen(writes[i].piece), &result, &err),
                         RIFFLE_OK);
        ck_assert_msg(result.match_count == writes[i].matches, "write %zu", i);
    }
    riffle_result_fini(&result);
    riffle_stream_free(stream);
    riffle_set_unref(set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, matches_are_whole, 0, ARRAY_LEN(cases));
    tcase_add_test(tests, whole_takes_the_entire_input);
    tcase_add_test(tests, an_edit_keeps_exceptions_in_force);
    tcase_add_loop_test(tests, edges_agree_with_pcre2, 0, 2);
    tcase_add_test(tests, cuts_change_nothing);
    tcase_add_test(tests, networks_agree_with_arithmetic);
    tcase_add_test(tests, a_stream_reports_as_soon_as_it_can);
}
