/* The words that HTTP headers repeat in nearly every message. Byte statistics take them for rare,
 * and so does a small set, which has too few rules to show what they share. */
#ifndef RIFFLE_HYBRID_HTTP_PRIOR_H
#define RIFFLE_HYBRID_HTTP_PRIOR_H

#define HTTP_PRIOR_CHANCE 5e-4 /* That one of them ends at a given position. */

/* In lower case. */
static const char http_prior[] =
    "get / http/1.1\r\nhost: \r\nconnection: keep-alive\r\n"
    "user-agent: mozilla/5.0 (windows nt 10.0; win64; x64) applewebkit/537.36 (khtml, like gecko) "
    "chrome/ safari/ (compatible; msie (macintosh; intel mac os x (x11; linux gecko/ firefox/\r\n"
    "accept: text/html,application/xml;q=0.9,image/,*/*\r\naccept-encoding: gzip, deflate\r\n"
    "accept-language: en-us\r\nreferer: \r\ncookie: \r\n\r\n"
    "http/1.1 200 ok\r\ndate: gmt\r\nserver: \r\ncontent-type: text/html; charset=utf-8\r\n"
    "content-length: \r\ncache-control: max-age=\r\nlast-modified: \r\nexpires: \r\n\r\n";
#endif
