#include "proto/address.h"
#include "tests/support/support.h"

static const struct {
    const char *text, *place, *port; /* No place: it is refused. */
    enum address_kind kind;
} cases[] = {
    {"unix:a b/c:d", "a b/c:d", "", ADDRESS_UNIX},
    {"tcp:localhost:0", "localhost", "0", ADDRESS_TCP},
    {"tls:[::1]:65535", "::1", "65535", ADDRESS_TLS},
    {.text = "unix:"},
    {.text = "/a/path"},
    {.text = "tcp:host"},
    {.text = "tcp::80"},
    {.text = "tcp:host:65536"},
    {.text = "tcp:host:http"},
};

START_TEST(addresses_are_parsed)
{
    struct address address;
    struct riffle_error err;
    enum riffle_code rc = address_parse(cases[_i].text, &address, &err);
    ck_assert_int_eq(rc, cases[_i].place ? RIFFLE_OK : RIFFLE_ERR_ARGUMENT);
    if (!cases[_i].place)
        return;
    ck_assert_int_eq(address.kind, cases[_i].kind);
    ck_assert_str_eq(address.kind == ADDRESS_UNIX ? address.local.sun_path : address.host,
                     cases[_i].place);
    ck_assert_str_eq(address.port, cases[_i].port);
}
END_TEST

START_TEST(both_programs_follow_the_environment)
{
    struct address listen, connect;
    struct riffle_error err;
    setenv("RIFFLE_SOCKET", _i ? "tcp:127.0.0.1:1" : "a.sock", 1);
    ck_assert_int_eq(address_default_listen(false, &listen, &err), RIFFLE_OK);
    ck_assert_int_eq(address_default_connect(&connect, &err), RIFFLE_OK);
    ck_assert_str_eq(listen.text, _i ? "tcp:127.0.0.1:1" : "unix:a.sock");
    ck_assert_str_eq(connect.text, listen.text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, addresses_are_parsed, 0, ARRAY_LEN(cases));
    tcase_add_loop_test(tests, both_programs_follow_the_environment, 0, 2);
}
