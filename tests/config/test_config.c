#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "config/config.h"
#include "core/base/text.h"
#include "tests/support/support.h"

#define FOLDER "/proc/self/fd/"

static enum riffle_code read_text(struct config *config, const void *text, size_t len,
                                  struct riffle_error *err)
{
    static char path[32];
    int fd = memfd_create("config", 0);
    ck_assert_int_eq(write(fd, text, len), (ssize_t)len);
    snprintf(path, sizeof path, FOLDER "%d", fd);
    config_init(config);
    enum riffle_code rc = config_read(config, path, err);
    close(fd);
    return rc == RIFFLE_OK ? config_finish(config, err) : rc;
}

static const char *const spellings[] = {
    "[limits]\nmax_payload\u00a0=\u00a02M\n\u00a0idle_timeout=90\u00a0\n[set\u00a0a]\npath=my "
    "rules\npath=/b",
    "[limits]\nmax_payload = 2M\nidle_timeout = 90s\n[set a]\npath = my rules\npath = /b\n",
    "\xef\xbb\xbf[limits]\r\nmax_payload=2 MiB\r\nidle_timeout=90\r\n[set a]\r\npath=my rules\r\n"
    "path=/b",
    "# caf\xe9\n\n [ Limits ] ; note\n  MAX_PAYLOAD = 2048k ; note \n\tidle_timeout: 90000ms\n"
    "[set  a]\n  path = \"my rules\"\n  path = '/b'  \n",
};

static void expect_sample(const void *text, size_t len)
{
    struct config config;
    struct riffle_error err;
    ck_assert_msg(read_text(&config, text, len, &err) == RIFFLE_OK, "%u: %s", err.line,
                  err.message);
    ck_assert_uint_eq(config.limits.max_payload, 2 << 20);
    ck_assert_uint_eq(config.limits.idle_timeout_ms, 90000);
    ck_assert_uint_eq(config.set_count, 1);
    ck_assert_uint_eq(config.sets[0].paths.count, 2);
    ck_assert_str_eq(config.sets[0].paths.items[0], FOLDER "my rules");
    ck_assert_str_eq(config.sets[0].paths.items[1], "/b");
    config_fini(&config);
}

START_TEST(files_as_people_save_them)
{
    expect_sample(spellings[_i], strlen(spellings[_i]));
}
END_TEST

START_TEST(utf16)
{
    uint8_t wide[256] = {0xff, 0xfe};
    size_t len = strlen(spellings[1]);
    for (size_t i = 0; i < len; i++)
        wide[2 + 2 * i] = (uint8_t)spellings[1][i];
    expect_sample(wide, 2 + 2 * len);
}
END_TEST

static const struct {
    const char *text, *words;
    unsigned line;
} mistakes[] = {
    {"[limits]\n\nmax_paylaod = 1\n", "did you mean 'max_payload'?", 3},
    {"[daemon]\nmax_payload = 1\n", "'max_payload' in [limits]", 2},
    {"workers = 1\n", "'workers' in [daemon]", 1},
    {"\n[limts]\n", "did you mean [limits]?", 2},
    {"[sets a]\n", "did you mean [set NAME]?", 1},
    {"[set a/b]\n", "name", 1},
    {"\n[set a]\nengine = ac\n", "needs a 'path'", 2},
    {"[set a]\nformat = csv\n", "list, pat, json, hosts, regex", 2},
    {"[set a]\npath = caf\xe9\n", "UTF-8", 2},
    {"[limits\n", "expected [section]", 1},
    {"[daemon]\nwatch\nwrong = 1\n", "key = value", 2},
    {"[daemon]\nwatch = maybe\n", "yes or no", 2},
    {"[daemon]\nwatch =\n", "no value", 2},
    {"[daemon]\nworkers = -1\n", "a whole number", 2},
    {"[daemon]\nworkers = 99999\n", "from 0 to 1024", 2},
    {"[limits]\nmax_line = 99999999999G\n", "a size", 2},
    {"[listen]\naddress = 80\n", "tcp:HOST:PORT", 2},
    {"[tls]\nkey = a\n", "'certificate'", 0},
};

START_TEST(a_mistake_names_its_line_and_its_cause)
{
    struct config config;
    struct riffle_error err;
    ck_assert(read_text(&config, mistakes[_i].text, strlen(mistakes[_i].text), &err) != RIFFLE_OK);
    ck_assert_msg(strstr(err.message, mistakes[_i].words) && err.line == mistakes[_i].line,
                  "line %u: %s", err.line, err.message);
    config_fini(&config);
}
END_TEST

START_TEST(the_shipped_file_shows_real_keys_and_the_real_defaults)
{
    char path[4096];
    struct text text;
    struct riffle_error err;
    snprintf(path, sizeof path, "%s/config/riffled.conf", getenv("RIFFLE_SOURCE"));
    ck_assert_int_eq(text_read_file(path, &text, &err), RIFFLE_OK);
    char *enabled = strndup((const char *)text.bytes, text.len);
    for (char *at = enabled; (at = strstr(at, "\n#")); at++) {
        if (at[2] != ' ' && at[2] != '\n')
            at[1] = ' ';
    }
    struct config shown, usual;
    ck_assert_msg(read_text(&shown, enabled, text.len, &err) == RIFFLE_OK, "%u: %s", err.line,
                  err.message);
    config_init(&usual);
    ck_assert_mem_eq(&shown.limits, &usual.limits, sizeof usual.limits);
    ck_assert_uint_eq(shown.watch_interval_ms, usual.watch_interval_ms);
    ck_assert_uint_eq(shown.socket_mode, usual.socket_mode);
    ck_assert_uint_eq(shown.ids.max_entries, usual.ids.max_entries);
    ck_assert_uint_eq(shown.ids.work_limit, usual.ids.work_limit);
    ck_assert_uint_eq(shown.ids.pcre_limit, usual.ids.pcre_limit);
    config_fini(&shown);
    free(enabled);
    text_fini(&text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, files_as_people_save_them, 0, ARRAY_LEN(spellings));
    tcase_add_test(tests, utf16);
    tcase_add_loop_test(tests, a_mistake_names_its_line_and_its_cause, 0, ARRAY_LEN(mistakes));
    tcase_add_test(tests, the_shipped_file_shows_real_keys_and_the_real_defaults);
}
