/* The fields of `inspect`, and the buffers that come of raw HTTP. */
#include "core/ids/app/http.h"
#include "tests/ids/support.h"

static const char *const bad_requests[][2] = {
    {"{}", "needs 'flow', 'buffers'"},
    {"{'bufers':{}}", "did you mean 'buffers'"},
    {"{'buffers':[]}", "must be an object"},
    {"{'buffers':{'http.url':'a'}}", "did you mean 'http.uri'"},
    {"{'buffers':{'payload':1}}", "'payload' must hold"},
    {"{'buffers':{'payload':[['a']]}}", "'payload' must hold"},
    {"{'buffers':{'payload':{'base64':'YQ==','more':1}}}", "'payload' must hold"},
    {"{'buffers':{'payload':{'base64':'Y!=='}}}", "invalid base64"},
    {"{'flow':{'dst_ip':'::1'}}", "did you mean 'dest_ip'"},
    {"{'flow':{'src_ip':'10.0.0'}}", "flow.src_ip must be"},
    {"{'flow':{'src_port':65536}}", "flow.src_port must be"},
    {"{'flow':{'direction':'up'}}", "flow.direction must be"},
    {"{'flow':{'proto':'http'}}", "flow.proto must be"},
    {"{'flow':{'flags':'SX'}}", "flow.flags must be"},
    {"{'flow':{'itype':-1}}", "flow.itype must be"},
    {"{'http':'hello'}", "expected an HTTP/1 request line"},
    {"{'http':'GET / HTTP/1.1\\n\\n','flow':{'direction':'to_client'}}", "must be to_server"},
    {"{'http':'PUT / HTTP/1.1\\nTransfer-Encoding: chunked\\n\\nzz\\nabc'}", "*?"},
    {"{'http':'HTTP/1.1 200 OK\\nContent-Encoding: compress\\n\\nabc'}", "*?"},
};

START_TEST(bad_request_is_named)
{
    struct ids_set *set = load_rules("");
    const char *verdict = inspect_json(set, NULL, bad_requests[_i][0]);
    ck_assert_msg(strstr(verdict, bad_requests[_i][1]), "%s gave '%s'", bad_requests[_i][0],
                  verdict);
    ids_set_unref(set);
}
END_TEST

#define BYTES(text)                                                                                \
    {                                                                                              \
        (const uint8_t *)(text), sizeof(text) - 1                                                  \
    }

/* Buffers are "NAME=VALUE", or "NAME" for one that must be absent. */
static const struct {
    struct span raw;
    const char *buffers[20];
} messages[] = {
    {BYTES("GET /a/./b/..//C%41\\d?x=%2541+y HTTP/1.1\r\nHost:  WWW.Example.com:8080\r\n"
           "Cookie: a=1\r\nUser-Agent:\r\nAccept: x\r\ncookie: b=2\r\n\r\n"),
     {"http.method=GET", "http.uri=/a/CA/d?x=%41+y", "http.uri.raw=/a/./b/..//C%41\\d?x=%2541+y",
      "http.protocol=HTTP/1.1", "http.host=www.example.com", "http.host.raw=WWW.Example.com:8080",
      "http.cookie=a=1, b=2", "http.user_agent=", "http.accept=x",
      "http.header=Host: WWW.Example.com:8080\r\nUser-Agent: \r\nAccept: x\r\n",
      "http.header_names=\r\nHost\r\nCookie\r\nUser-Agent\r\nAccept\r\n\r\n",
      "http.request_header=Cookie: a=1, b=2", "http.referer", "http.request_body", "file.data"}},
    {BYTES("GET http://proxy.example/a b HTTP/1.0\nA:b\n\n"),
     {"http.uri=/a b", "http.host=proxy.example", "http.header.raw=A:b\n\n",
      "http.request_line=GET http://proxy.example/a b HTTP/1.0",
      "http.start=GET http://proxy.example/a b HTTP/1.0\r\nA: b\r\n\r\n"}},
    {BYTES("CONNECT example.com:443 HTTP/1.1\r\nHost: example.com:443\r\n\r\n"),
     {"http.method=CONNECT", "http.host=example.com", "http.uri.raw=example.com:443"}},
    {BYTES("PUT /up.exe HTTP/1.1\r\nTransfer-Encoding: "
           "chunked\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\n\r\n"),
     {"http.request_body=abc", "file.data=abc", "file.name=/up.exe"}},
    {BYTES("POST / HTTP/1.1\r\nContent-Length: 99\r\n\r\ncut short"),
     {"http.request_body=cut short", "http.content_len=99"}},
    {BYTES("POST / HTTP/1.1\r\nHost: a\r\n\r\nno length"), {"http.request_body=no length"}},
    {BYTES("GET / HTTP/1.1\r\nHost: a\r\nUser-Agent: cut"), {"http.host=a", "http.user_agent=cut"}},
    {BYTES("POST / HTTP/1.1\r\nContent-Type: multipart/form-data; boundary=b\r\nContent-Length: "
           "80\r\n\r\n"
           "--b\r\nContent-Disposition: form-data; name=\"f\"; "
           "filename=\"a.php\"\r\n\r\n<?\r\n--b--\r\n  "),
     {"file.name=a.php", "file.data=<?"}},
    {BYTES("POST / HTTP/1.1\r\nContent-Type: multipart/form-data; boundary=b\r\nContent-Length: "
           "999\r\n\r\n"
           "--b\r\nContent-Disposition: form-data; name=\"f\"; filename=\"a\"\r\n\r\ncut"),
     {"file.name=a", "file.data=cut"}},
    {BYTES("HTTP/1.1 302 Found here\r\nSet-Cookie: a\r\nServer: s\r\nLocation: /l\r\n"
           "Content-Disposition: attachment; filename=\"a.exe\"\r\n\r\nto the end"),
     {"http.stat_code=302", "http.stat_msg=Found here",
      "http.response_line=HTTP/1.1 302 Found here", "http.cookie=a", "http.server=s",
      "http.location=/l", "file.data=to the end", "file.name=a.exe",
      "http.response_header=Server: s", "http.method", "http.host"}},
    {BYTES("HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 23\r\n\r\n"
           "\x1f\x8b\x08\0\0\0\0\0\x02\x03KLJ\x06\0\xc2\x41$5\x03\0\0\0"),
     {"file.data=abc"}},
    {BYTES("HTTP/1.1 200 OK\r\nContent-Encoding: deflate\r\n\r\nKLJ\x06\0"), {"file.data=abc"}},
    {BYTES("HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\nnot so"), {"file.data=not so"}},
    {BYTES("HTTP/1.1 101 Switching\r\nUpgrade: websocket\r\n\r\n"), {"http.stat_code=101"}},
    {BYTES("HTTP/1.1 100 Continue\r\n\r\n"), {"http.stat_code=100"}},
};

static bool holds(const struct ids_message *message, int buffer, struct span value)
{
    for (const struct ids_item *item = message->items; item < message->items + message->item_count;
         item++)
        if (item->buffer == (unsigned)buffer && item->bytes.len == value.len &&
            memcmp(item->bytes.data, value.data, value.len) == 0)
            return true;
    return false;
}

static const char *const *expected_buffers;

static void check_buffers(struct ids_inspector *inspector, struct ids_message *message)
{
    ck_assert_msg(expected_buffers, "a second message");
    for (const char *const *expected = expected_buffers; *expected; expected++) {
        struct span text = span_of(*expected);
        size_t split = span_find(text, '=');
        int buffer = ids_buffer_find(span_head(text, split));
        ck_assert_msg(split < text.len ? holds(message, buffer, span_from(text, split + 1))
                                       : !ids_bit(message->has.buffers, (size_t)buffer),
                      "expected %s", *expected);
    }
    expected_buffers = NULL;
}

START_TEST(raw_message_gives_buffers)
{
    struct ids_inspector inspector = {.decide = check_buffers};
    struct riffle_error err;
    struct span raw = messages[_i].raw;
    expected_buffers = messages[_i].buffers;
    ck_assert_msg(ids_http_inspect(&inspector, ids_http_recognise(raw), span_of(""), raw, &err) ==
                      RIFFLE_OK,
                  "%s", err.message);
    ck_assert_msg(!expected_buffers, "no message");
    ids_inspector_fini(&inspector);
}
END_TEST

static const char *const uris[][2] = {
    {"/plain?a=b+c", "/plain?a=b+c"},
    {"/a/../b//%2e%2E/%63?d=%2f//../", "/c?d=///../"},
    {"http://example.com/%u0041#f", "/A#f"},
};

START_TEST(logged_uri_is_normalised)
{
    struct ids_message message = {0};
    ids_http_add_uri(&message, span_of("GET"), span_of(uris[_i][0]));
    ck_assert_msg(holds(&message, ids_buffer_find(span_of("http.uri")), span_of(uris[_i][1])), "%s",
                  uris[_i][0]);
    ids_message_fini(&message);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, bad_request_is_named, 0, ARRAY_LEN(bad_requests));
    tcase_add_loop_test(tests, raw_message_gives_buffers, 0, ARRAY_LEN(messages));
    tcase_add_loop_test(tests, logged_uri_is_normalised, 0, ARRAY_LEN(uris));
}
