/* Each keyword, with a message that it matches and one that it only just does not. In the rows ' is
 * written for ", and a message is the members of `buffers`, or of `flow` where the table says so.
 */
#include <stdio.h>

#include "tests/ids/support.h"

struct keyword_case {
    const char *options, *matching, *failing;
};

#define P(text) "'payload':'" text "'"
#define URI(text) "'http.uri':'" text "'"
#define BODY(text) "'file.data':'" text "'"

static const struct keyword_case buffer_rows[] = {
    {"content:'abc';", P("xabcx"), P("xaBcx")},
    {"content:'abc'; nocase;", P("0123456789abcdefghijklmnAbC"), P("ab\\u0003")},
    {"content:'@['; nocase;", P("@["), P("`{")},
    {"content:'a|00 0d0A|\\;\\'\\\\\\:';", P("a\\u0000\\r\\n;\\'\\\\:"), P("a\\u0000\\r\\n;")},
    {"content:'a;b';", P("a;b"), P("a")},
    {"content:!'a';", P("b"), P("ba")},
    {"content:!'a';", P("b"), P("")},
    {"http.uri; content:!'a';", URI(""), P("b")},
    {"content:'ab'; offset:2;", P("..ab"), P(".ab.")},
    {"content:'ab'; depth:3;", P(".ab"), P("..ab")},
    {"content:'ab'; depth:3; offset:2;", P("...ab"), P("....ab")},
    {"content:'ab'; startswith;", P("ab."), P(".ab")},
    {"content:'ab'; endswith;", P("ab.ab"), P("ab.")},
    {"content:!'ab'; endswith;", P("ab."), P("ab.ab")},
    {"content:!'ab'; isdataat:!1,relative;", P("ab."), P(".ab")},
    {"content:'a'; content:'b'; distance:2;", P("a..b"), P("ba.b")},
    {"content:'a'; content:'b'; within:2;", P("a.b"), P("a..b")},
    {"content:'a'; content:'b'; distance:2; within:1;", P("a..b"), P("a...b")},
    {"content:'a'; content:'b'; distance:-3; within:1;", P("b.a"), P("ba")},
    {"content:'a'; content:'b'; within:1; content:'c'; within:1;", P("ab.aabc"), P("ab.c")},
    {"content:'a'; content:!'b'; distance:0;", P("aba"), P("abab")},
    {"content:'a'; content:!'b'; within:1; content:'c'; within:1;", P("abac"), P("abc")},
    {"content:'aa'; content:'b'; within:1;", P("aaab"), P("aa.b")},
    {"content:'abcd'; fast_pattern:1,2; content:'e'; fast_pattern:only;", P("eabcd"), P("ebc")},
    {"content:'a'; rawbytes; prefilter; tag:session,5,packets; reference:url,x;", P("a"), P("b")},

    {"pcre:'/^xa{,2}b/';", P("xaab"), P("xa{,2}b")},
    {"pcre:'/^xa{1, 2}b/';", P("xa{1, 2}b"), P("xaab")},
    {"pcre:'/^a.b$/ism';", P(".\\nA\\nb\\n."), P(".A\\nb")},
    {"pcre:'/a b/x';", P("ab"), P("a b")},
    {"pcre:'/b/A';", P("b"), P("ab")},
    {"pcre:'/b$/E';", P("b"), P("b\\n")},
    {"pcre:'/a.*b/G'; content:'c'; within:1;", P("abcb"), P("abbc")},
    {"pcre:!'/a/';", P("b"), P("a")},
    {"pcre:'/a\\;\\'\\//';", P("a;\\'/"), P("a;/")},
    {"pcre:'m#a/b#i';", P("A/b"), P("ab")},
    {"content:'a'; pcre:'/^b/R';", P("acab"), P("bac")},
    {"content:'a'; pcre:!'/^b/R';", P("abac"), P("abab")},
    {"pcre:'/a\\d/'; content:'b'; within:1;", P("a1.a2b"), P("a1.b")},
    {"pcre:'/(a+)b\\1c/';", P("aabaac"), P("abaac")},
    {"pcre:'/a/U'; pcre:'/b/H';", URI("a") ",'http.header':'b'", URI("b") ",'http.header':'a'"},
    {"pcre:'/a/I'; pcre:'/a/D'; pcre:'/a/V'; pcre:'/a/W'; pcre:'/a/Z';",
     "'http.uri.raw':'a','http.header.raw':'a','http.user_agent':'a','http.host':'a',"
     "'http.host.raw':'a'",
     P("a")},
    {"pcre:'/a/S'; pcre:'/a/Y'; pcre:'/a/Q';",
     "'http.stat_code':'a','http.stat_msg':'a','http.response_body':'a'", P("a")},
    {"file.data; content:'a'; pcre:'/^b/QR';", BODY("ab"), BODY("ba")},
    {"pcre:'/(a)/,flow:seen';", P("a"), P("b")},

    {"isdataat:2;", P("abc"), P("ab")},
    {"isdataat:!2;", P("ab"), P("abc")},
    {"content:'a'; isdataat:2,relative;", P("abc"), P("ab")},
    {"content:'a'; isdataat:!2,relative;", P("a..a."), P("a..")},
    {"content:'a'; http_uri; isdataat:!1,relative;", URI("ba"), URI("ab")},
    {"dsize:0;", P(""), URI("")},
    {"dsize:2<>4;", P("abc"), P("abcd")},
    {"dsize:!2;", P("abc"), P("ab")},
    {"content:'a'; dsize:>1; content:'b'; distance:0;", P("ab"), P("ba")},
    {"http.uri; bsize:>=2;", URI("ab"), URI("a")},
    {"http.uri; bsize:<0x2;", URI("a"), URI("ab")},
    {"http.uri; bsize:!1-3;", URI("abc"), URI("ab")},
    {"http.uri; bsize:&1=1;", URI("abc"), URI("ab")},
    {"http.uri; bsize:<1kb;", URI("ab"), P("ab")},
    {"urilen:2;", URI("ab"), "'http.uri.raw':'ab'"},
    {"urilen:>1,raw;", "'http.uri.raw':'ab'", URI("ab")},
    {"entropy:value >= 2;", P("abcd"), P("aabc")},
    {"entropy:offset 1, bytes 2, value 0.5-1.05;", P("aabb"), P("abba")},

    {"byte_test:2,=,0x6162,1;", P(".ab"), P(".ba")},
    {"byte_test:2,=,0x6162,0,little;", P("ba"), P("ab")},
    {"byte_test:2,=,0x6162,0,dce;", P("ba"), P("ab")},
    {"byte_test:2,!=,1,0;", P("ab"), P("a")},
    {"byte_test:1,!,97,0;", P("b"), P("a")},
    {"byte_test:1,&,2,0;", P("b"), P("a")},
    {"byte_test:1,!&,2,0;", P("a"), P("b")},
    {"byte_test:1,^,97,0;", P("b"), P("a")},
    {"byte_test:1,=,6,0,bitmask 0xf0;", P("b"), P("B")},
    {"byte_test:4,>,99,0,string,dec;", P(" 100"), P("99x9")},
    {"byte_test:2,<=,255,0,string,hex;", P("fF"), P("xx")},
    {"byte_test:3,=,8,0,string;", P("010"), P("10.")},
    {"content:'a'; byte_test:1,=,98,-2,relative;", P("aba"), P("ab")},
    {"byte_jump:1,0; content:'a'; within:1;", P("\\u0002..a"), P("\\u0001..a")},
    {"byte_jump:1,0,align; content:'a'; within:1;", P("\\u0001....a"), P("\\u0001.a...")},
    {"byte_jump:1,0,string,multiplier 2,post_offset -1; content:'a'; within:1;", P("2...a"),
     P("2....a")},
    {"byte_jump:1,1,string,from_beginning; content:'a'; within:1;", P(".3.a"), P(".3...a")},
    {"byte_jump:0,0,from_end,post_offset -2; content:'a'; within:1;", P("..a."), P("...a")},
    {"byte_jump:1,0,bitmask 0x06; content:'a'; within:1;", P("5..a"), P("3..a")},
    {"byte_jump:1,0;", P("\\u0001."), P("\\u0002.")},
    {"byte_extract:1,0,n,string; content:'a'; distance:n; within:1;", P("2..a"), P("1..a")},
    {"byte_extract:1,0,n,string; content:'a'; offset:n; depth:1;", P("2.a"), P("1.a")},
    {"byte_extract:1,0,n,string,multiplier 3,align 2; isdataat:n;", P("1...."), P("1...")},
    {"content:'='; byte_extract:1,0,n,relative; byte_test:1,=,n,0;", P("b=a=b"), P("b=a=c")},
    {"http.uri; byte_extract:1,0,n; http.host; byte_test:1,=,n,0;", URI("a") ",'http.host':'a'",
     URI("a") ",'http.host':'b'"},
    {"byte_math:bytes 1,offset 0,oper +,rvalue 1,result n; byte_test:1,=,n,0,relative;", P("ab"),
     P("aa")},
    {"byte_math:bytes 2,offset 0,oper >>,rvalue 1,result n,string dec; isdataat:!n;", P("06."),
     P("05.")},
    {"byte_extract:1,0,d,string; byte_math:bytes 1,offset 0,oper /,rvalue d,result n;", P("1"),
     P("0")},

    {"base64_decode; base64_data; content:'hi'; bsize:2;", P("aGk=!aGk="), P("!aGk=")},
    {"content:'='; base64_decode:bytes 4,offset 1,relative; base64_data; content:'abc'; endswith;",
     P("=.eHh4=.YWJjZGVm"), P("=YWJj")},
    {"base64_decode; base64_data; content:'hi'; pkt_data; content:'aGk';", P("aGk"), P("aGlp")},
    {"http.uri; base64_decode:offset 1; base64_data; content:!'x';", URI("/aGk"), URI("/")},

    {"http.uri; content:'a'; http.host; content:'b'; http.uri; content:'c'; distance:0;",
     URI("ac") ",'http.host':'b'", URI("ca") ",'http.host':'b'"},
    {"content:'a'; http_uri; content:'b'; content:'c'; http_uri; within:1;", URI("ac") "," P("b"),
     URI("a") "," P("bc")},
    {"uricontent:'a'; nocase;", URI("A"), P("a")},
    {"file_data; content:'a'; pkt_data; content:'b';", BODY("a") "," P("b"), BODY("ab")},
    {"file.data; content:'a';", "'http.response_body':'a'", "'http.request_body':'a'"},
    {"dns_query; content:'a'; content:'b';", "'dns.query':['c','ab']", "'dns.query':['a','b']"},
    {"dns.query; content:'a'; dns.query; content:'b';", "'dns.query':['a','b']", "'dns.query':'a'"},
    {"tls_sni; content:'a';", "'tls.sni':{'base64':'YQ=='}", "'tls.sni':[]"},
    {"http.referer; absent;", URI("/"), URI("/") ",'http.referer':''"},
    {"http.referer; absent;", URI("/"), "'http.stat_code':'200'"},
    {"http.referer; absent;", URI("/"), "'dns.query':'a'"},
    {"http.referer; absent:or_else; content:'a';", URI("/"), "'http.referer':'b'"},
    {"file.data; from_base64:mode strict; content:'aGk';", BODY("aGk!"), BODY("aGk=")},
    {"filename:'A.x'; fileext:'XE'; filemagic:'pe'; filestore;",
     "'file.name':'a.xe','file.magic':'PE32'", "'file.name':'a.xxe','file.magic':'PE32'"},
    {"filestore;", BODY(""), P("a")},
    {"tls.subject:'CN=a'; tls.issuerdn:!'CN=a';", "'tls.cert_subject':'CN=a','tls.cert_issuer':''",
     "'tls.cert_subject':'CN=a','tls.cert_issuer':'CN=a'"},
    {"ssh.protoversion:2_compat; ssh.softwareversion:'Open';",
     "'ssh.proto':'1.99','ssh.software':'OpenSSH'", "'ssh.proto':'1.5','ssh.software':'OpenSSH'"},

    {"file.data; dotprefix; content:'.a'; startswith;", BODY("a"), BODY("ba")},
    {"file.data; strip_whitespace; content:'ab';", BODY("a \\t\\r\\n\\u000bb"), BODY("a_b")},
    {"file.data; compress_whitespace; content:'a b';", BODY("a \\t b"), BODY("ab")},
    {"file.data; to_lowercase; content:'a[';", BODY("A["), BODY("A{")},
    {"file.data; to_uppercase; content:'A';", BODY("a"), BODY("b")},
    {"file.data; to_md5; content:'|900150983cd24fb0d6963f7d28e17f72|';", BODY("abc"), BODY("ab")},
    {"file.data; to_sha1; content:'|a9993e364706816a|'; bsize:20;", BODY("abc"), BODY("ab")},
    {"file.data; to_sha256; content:'|ba7816bf8f01cfea|'; bsize:32;", BODY("abc"), BODY("ab")},
    {"file.data; url_decode; content:'a b%zzA'; bsize:7;", BODY("a+b%zz%41"), BODY("a+b%zz%4")},
    {"file.data; xor:'0102'; content:'a``';", BODY("`ba"), BODY("a``")},
    {"file.data; pcrexform:'=(\\w+)'; content:'b'; bsize:1;", BODY("a=b&c"), BODY("b=cc")},
    {"file.data; pcrexform:'=(\\w+)'; content:'b';", BODY("b"), BODY("b=c")},
    {"file.data; from_base64:offset 1, mode rfc2045; content:'abc';", BODY("/YW Jj"), BODY("YWJj")},
    {"file.data; header_lowercase; content:'a: B|0a|c:';", BODY("A: B\\nC:"), BODY("A: b\\nC:")},
    {"file.data; strip_pseudo_headers; content:'a:'; startswith;", BODY(":b: c\\r\\na: d"),
     BODY(":a: c")},
    {"dns.query; domain; content:'example.co.uk'; startswith;", "'dns.query':'a.example.co.uk'",
     "'dns.query':'example.co.uk.test'"},
    {"dns.query; tld; content:'co.uk'; bsize:5;", "'dns.query':'a.example.co.uk'",
     "'dns.query':'co.uk.com'"},
    {"file.data; gunzip; content:'abc'; bsize:3;",
     "'file.data':{'base64':'H4sIAAAAAAACA0tMSgYAwkEkNQMAAAA='}", BODY("abcd")},
    {"file.data; from_base64; zlib_deflate:max-size 2; content:'ab'; endswith;",
     BODY("eJxLTEoGAAJNASc="), BODY("YWJj")},
    {"file.data; content:'A'; to_lowercase; content:'ab';", BODY("AB"), BODY("ab")},

    /* Snort 3. */
    {"content:'a',nocase,offset 1,depth 1; content:'b',distance 1,within 1,fast_pattern;",
     P(".A.b"), P("A.b")},
    {"http_uri; content:'a'; http_header; content:'b';", URI("a") ",'http.header':'b'",
     URI("b") ",'http.header':'a'"},
    {"content:'a'; http_uri; content:'b'; service:http;", P("a") "," URI("b"), P("b") "," URI("a")},
    {"http_uri; bufferlen:1<=>2;", URI("ab"), URI("abc")},
    {"content:'a',nocase; bufferlen:2,relative;", P("a.."), P("a.")},
    {"content:'a',nocase; isdataat:!0,relative;", P(".a"), P("a.")},
    {"http_uri:path; content:'a';", URI("/a?b"), URI("/b?a")},
    {"http_uri:query; content:!'a';", URI("/a?b"), URI("/b")},
    {"http_header:field user-agent; content:'a',depth 1;", "'http.header':'User-Agent: a\\r\\n'",
     "'http.header':'X-User-Agent: a\\r\\n'"},
    {"regex:'/a.b/',nocase,dotall;", P("A\\nb"), P("ab")},
    {"sip_method:invite,bye; sip_stat_code:4;", "'sip.method':'BYE','sip.stat_code':'404'",
     "'sip.method':'BYE','sip.stat_code':'204'"},
};

static const struct keyword_case flow_rows[] = {
    {"flow:to_server;", "'direction':'to_server'", "'direction':'to_client'"},
    {"flow:from_server,stateless;", "", "'direction':'to_server'"},
    {"flow:established;", "", "'established':false"},
    {"flow:not_established;", "'established':false", ""},
    {"flow:only_stream;", "", "'stream':false"},
    {"flow:no_stream,no_frag;", "", "'stream':true"},
    {"flow:only_frag;", "'fragment':true", ""},
    {"flags:S;", "'flags':'S'", ""},
    {"flags:SA;", "'flags':18", "'flags':'SAP'"},
    {"flags:S,12;", "'flags':'SEC'", "'flags':'SA'"},
    {"flags:S+;", "'flags':'SA'", "'flags':'A'"},
    {"flags:*FR;", "'flags':'RA'", "'flags':'A'"},
    {"tcp.flags:!R;", "'flags':'A'", "'flags':'RA'"},
    {"flags:0;", "'flags':''", "'flags':'A'"},
    {"fragbits:M+; fragoffset:>0;", "'fragbits':'MD','fragoffset':8",
     "'fragbits':'D','fragoffset':8"},
    {"itype:8; icode:>0;", "'itype':8,'icode':1", "'itype':8,'icode':0"},
    {"itype:!8;", "'itype':0", ""},
    {"icmp_id:1; icmp_seq:0;", "'icmp_id':1,'icmp_seq':0", "'icmp_id':1"},
    {"ttl:1-3; id:7; tos:!0;", "'ttl':2,'id':'f','ip_id':7,'tos':1", "'ttl':2,'id':7,'tos':1"},
    {"seq:1; ack:0; window:!5;", "'seq':1,'ack':0,'window':4", "'seq':1,'ack':0,'window':5"},
    {"ipopts:lsrr;", "'ipopts':['nop','lsrr']", "'ipopts':'nop'"},
    {"ip_proto:!6;", "'proto':'udp'", "'proto':'TCP'"},
    {"ip_proto:gre;", "'proto':47", ""},
    {"sameip;", "'src_ip':'::1','dest_ip':'::1'", "'src_ip':'::1','dest_ip':'::2'"},
    {"stream_size:server,<,5;", "'stream_size':{'server':4}", "'stream_size':{'client':4}"},
    {"stream_size:both,>=,5;", "'stream_size':{'server':5,'client':5}",
     "'stream_size':{'server':5,'client':4}"},
    {"stream_size:either,=,5;", "'stream_size':{'server':5}", "'stream_size':{'server':4}"},
    {"stream_size:>5,to_server;", "'stream_size':{'client':6}", "'stream_size':{'server':6}"},
    {"flow.pkts:toclient,>1;", "'flow.pkts_toclient':2", "'flow.pkts_toserver':2"},
    {"filesize:>1MB;", "'filesize':1048577", "'filesize':1048576"},
    {"tls.version:1.2;", "'tls.version':'1.2'", "'tls.version':'1.3'"},
    {"ssl_version:sslv2,sslv3;", "'tls.version':768", "'tls.version':'1.0'"},
    {"ssl_version:!sslv2,!sslv3;", "'tls.version':'1.0'", "'tls.version':'sslv3'"},
    {"ssl_state:client_hello|server_hello;", "'ssl_state':'server_hello'", "'ssl_state':'unknown'"},
    {"dns.rrtype:TXT; dns.rcode:!0;", "'dns.rrtype':[1,16],'dns.rcode':'NXDOMAIN'",
     "'dns.rrtype':1,'dns.rcode':3"},
    {"dce_opnum:1,5-7;", "'dcerpc.opnum':7", "'dcerpc.opnum':4"},
    {"dce_iface:4b324fc8-1670-01d3-1278-5a47bf6ee188,>1,any_frag;",
     "'dcerpc.iface':'4B324FC8-1670-01D3-1278-5A47BF6EE188','dcerpc.iface_version':2",
     "'dcerpc.iface':'4b324fc8-1670-01d3-1278-5a47bf6ee189','dcerpc.iface_version':2"},
    {"app-layer-protocol:!http;", "'app':'tls'", "'app':'http2'"},
    {"app-layer-protocol:failed;", "'app':'unknown'", "'app':'http'"},
    {"service:ssl,netbios-ssn;", "'app':'smb'", "'app':'http'"},
    {"service:ssl;", "'app':'unknown'", "'app':'gopher'"},
};

static const struct keyword_case header_rows[] = {
    {"tcp any any -> any any", "'proto':6", "'proto':'udp'"},
    {"icmp any any -> any any", "'proto':'IPv6-ICMP'", "'proto':'tcp'"},
    {"ip6 any any -> any any", "'src_ip':'2001:db8::1'", "'src_ip':'192.0.2.1'"},
    {"tcp-pkt any any -> any any", "'proto':'tcp'", "'stream':true"},
    {"http any any -> any any", "'app':'http2'", "'app':'unknown'"},
    {"http1 any any -> any any", "'app':'http'", "'app':'http2'"},
    {"dcerpc any any -> any any", "'app':'smb'", "'app':'dns'"},
    {"ssl", "'app':'tls'", "'app':'ssh'"},
    {"ip $HOME_NET any -> $EXTERNAL_NET any", "'src_ip':'172.31.0.1','dest_ip':'::1'",
     "'src_ip':'10.0.0.1','dest_ip':'192.168.255.255'"},
    {"ip $HOME_NET $HTTP_PORTS -> 192.0.2.1 1", "", "'src_ip':'172.32.0.0'"},
    {"ip [10.0.0.0/8, ![10.1.0.0/16,!10.1.1.1]] any -> any any", "'src_ip':'10.1.1.1'",
     "'src_ip':'10.1.1.2'"},
    {"ip [!10.0.0.1,!10.0.0.3] any -> any any", "'src_ip':'10.0.0.2'", "'src_ip':'10.0.0.3'"},
    {"ip 10.0.0.9/255.255.255.0 any -> any any", "'src_ip':'10.0.0.0'", "'src_ip':'10.0.1.0'"},
    {"ip 10.0.0.5-10.0.0.7 any -> any any", "'src_ip':'10.0.0.7'", "'src_ip':'10.0.0.8'"},
    {"ip 0.0.0.0/0 any -> any any", "'src_ip':'255.255.255.255'", "'src_ip':'::1'"},
    {"ip any any -> 2001:db8::/33 any", "'dest_ip':'2001:db8:7fff::1'",
     "'dest_ip':'2001:db8:8000::'"},
    {"tcp any 1024: -> any :1023", "'src_port':65535,'dest_port':0", "'src_port':1023"},
    {"tcp any any -> any [1:100,![2,4]]", "'dest_port':3", "'dest_port':4"},
    {"tcp any any -> any !$FILE_DATA_PORTS", "'dest_port':81", "'dest_port':80"},
    {"tcp any 1 -> any 2", "'src_port':1,'dest_port':2", "'src_port':2,'dest_port':1"},
    {"tcp any 1 <> any 2", "'src_port':2,'dest_port':1", "'src_port':2,'dest_port':2"},
};

static void check_row(const struct keyword_case *row, bool is_header, const char *field)
{
    char text[512];
    snprintf(text, sizeof text, "alert %s (%s sid:1;)",
             is_header ? row->options : "ip any any -> any any", is_header ? "" : row->options);
    for (char *at = text; (at = strchr(at, '\''));)
        *at = '"';
    struct ids_set *set = load_rules(text);
    for (int matches = 0; matches < 2; matches++) {
        snprintf(text, sizeof text, "{'%s':{%s}}", field, matches ? row->matching : row->failing);
        const char *verdict = inspect_json(set, NULL, text);
        ck_assert_msg(strcmp(verdict, matches ? "1" : "") == 0, "%s on %s gave '%s'", row->options,
                      text, verdict);
    }
    ids_set_unref(set);
}

START_TEST(keyword_on_buffers)
{
    check_row(&buffer_rows[_i], false, "buffers");
}
END_TEST

START_TEST(keyword_on_the_flow)
{
    check_row(&flow_rows[_i], false, "flow");
}
END_TEST

START_TEST(header_on_the_flow)
{
    check_row(&header_rows[_i], true, "flow");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, keyword_on_buffers, 0, ARRAY_LEN(buffer_rows));
    tcase_add_loop_test(tests, keyword_on_the_flow, 0, ARRAY_LEN(flow_rows));
    tcase_add_loop_test(tests, header_on_the_flow, 0, ARRAY_LEN(header_rows));
}
