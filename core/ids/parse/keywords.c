/* The table of keywords that are neither a plain buffer (../buffers.c) nor a plain fact
 * (../facts.c). A row gives the names, the function that compiles the option, its variant, and
 * the traits from which a rule's dialect is told. */
#include "core/ids/parse/parser.h"

enum {
    VALUE = KEYWORD_VALUE,
    BARE = KEYWORD_BARE,
    OLD = KEYWORD_NOT_SNORT3,
    SNORT3 = KEYWORD_ONLY_SNORT3,
    STEP = KEYWORD_STEP,
};

static const struct ids_keyword keywords[] = {
    {"msg", parse_msg, 0, VALUE},
    {"sid", parse_identity, META_SID, VALUE},
    {"gid", parse_identity, META_GID, VALUE},
    {"rev", parse_identity, META_REV, VALUE},
    {"priority", parse_identity, META_PRIORITY, VALUE},
    {"classtype", parse_classtype, 0, VALUE},
    {"metadata", parse_metadata, 0, VALUE},
    {"target", parse_target, 0, VALUE},
    {"requires", parse_requires, 0, VALUE},
    {"noalert", parse_alerts, false, BARE},
    {"alert", parse_alerts, true, BARE},
    {"bypass", parse_bypass, 0, BARE},
    /* None of these is a condition. */
    {"reference rem tag logto replace react resp prefilter rawbytes tls.store", parse_remark, 0, 0},

    {"content", parse_content, 0, VALUE | STEP},
    {"nocase", parse_modifier, MODIFY_NOCASE, BARE | OLD},
    {"offset", parse_modifier, MODIFY_OFFSET, VALUE | OLD},
    {"depth", parse_modifier, MODIFY_DEPTH, VALUE | OLD},
    {"distance", parse_modifier, MODIFY_DISTANCE, VALUE | OLD},
    {"within", parse_modifier, MODIFY_WITHIN, VALUE | OLD},
    {"startswith", parse_modifier, MODIFY_STARTSWITH, BARE | OLD},
    {"endswith", parse_modifier, MODIFY_ENDSWITH, BARE | OLD},
    {"fast_pattern", parse_modifier, MODIFY_FAST_PATTERN, OLD},
    {"uricontent", parse_field_content, FIELD_URI, VALUE | OLD},
    {"filename", parse_field_content, FIELD_FILENAME, VALUE},
    {"fileext", parse_field_content, FIELD_FILEEXT, VALUE},
    {"filemagic", parse_field_content, FIELD_FILEMAGIC, VALUE},
    {"tls.subject", parse_field_content, FIELD_TLS_SUBJECT, VALUE},
    {"tls.issuerdn", parse_field_content, FIELD_TLS_ISSUER, VALUE},
    {"tls.fingerprint", parse_field_content, FIELD_TLS_FINGERPRINT, VALUE},
    {"ssh.softwareversion", parse_field_content, FIELD_SSH_SOFTWARE, VALUE},
    {"ssh.protoversion", parse_field_list, LIST_SSH_PROTO, VALUE},
    {"sip_method", parse_field_list, LIST_SIP_METHOD, VALUE},
    {"sip_stat_code", parse_field_list, LIST_SIP_STAT_CODE, VALUE},
    {"pcre", parse_pcre, false, VALUE | STEP},
    {"regex", parse_pcre, true, VALUE | STEP | SNORT3},

    {"isdataat", parse_isdataat, 0, VALUE | STEP},
    {"bsize", parse_length, LENGTH_BSIZE, VALUE | STEP},
    {"bufferlen", parse_length, LENGTH_BSIZE, VALUE | STEP | SNORT3},
    {"dsize", parse_length, LENGTH_DSIZE, VALUE},
    {"urilen", parse_length, LENGTH_URILEN, VALUE | OLD},
    {"byte_test", parse_byte_test, 0, VALUE | STEP},
    {"byte_jump", parse_byte_jump, 0, VALUE | STEP},
    {"byte_extract", parse_byte_extract, 0, VALUE | STEP},
    {"byte_math", parse_byte_math, 0, VALUE | STEP},
    {"entropy", parse_entropy, 0, VALUE | STEP},
    {"base64_decode", parse_base64_decode, 0, STEP},
    {"base64_data", parse_base64_data, 0, BARE},
    {"absent", parse_absent, 0, STEP},
    {"dataset", parse_dataset, false, 0},
    {"datarep", parse_dataset, true, 0},
    {"iprep", parse_iprep, 0, 0},
    {"filestore", parse_filestore, 0, 0},

    {"http_uri http_raw_uri http_method http_header http_raw_header http_cookie http_raw_cookie "
     "http_client_body http_stat_code http_stat_msg",
     parse_http_buffer, 0, KEYWORD_BUFFER_MODIFIER},
    {"http_user_agent http_host http_raw_host http_server_body", parse_http_buffer, 0,
     KEYWORD_BUFFER_MODIFIER | OLD},

    {"dotprefix", parse_transform, TRANSFORM_DOTPREFIX, BARE},
    {"strip_whitespace", parse_transform, TRANSFORM_STRIP_WHITESPACE, BARE},
    {"compress_whitespace", parse_transform, TRANSFORM_COMPRESS_WHITESPACE, BARE},
    {"to_lowercase", parse_transform, TRANSFORM_LOWERCASE, BARE},
    {"to_uppercase", parse_transform, TRANSFORM_UPPERCASE, BARE},
    {"to_md5", parse_transform, TRANSFORM_MD5, BARE},
    {"to_sha1", parse_transform, TRANSFORM_SHA1, BARE},
    {"to_sha256", parse_transform, TRANSFORM_SHA256, BARE},
    {"url_decode", parse_transform, TRANSFORM_URL_DECODE, BARE},
    {"header_lowercase", parse_transform, TRANSFORM_HEADER_LOWERCASE, BARE},
    {"strip_pseudo_headers", parse_transform, TRANSFORM_STRIP_PSEUDO_HEADERS, BARE},
    {"domain", parse_transform, TRANSFORM_DOMAIN, BARE},
    {"tld", parse_transform, TRANSFORM_TLD, BARE},
    {"xor", parse_transform, TRANSFORM_XOR, VALUE},
    {"pcrexform", parse_transform, TRANSFORM_PCREXFORM, VALUE},
    {"from_base64", parse_transform, TRANSFORM_FROM_BASE64, 0},
    {"gunzip", parse_transform, TRANSFORM_GUNZIP, 0},
    {"zlib_deflate", parse_transform, TRANSFORM_ZLIB, 0},

    {"flow", parse_flow, 0, VALUE},
    {"stream_size", parse_stream_size, 0, VALUE},
    {"flow.pkts flow.bytes", parse_flow_counter, 0, VALUE},
    {"app-layer-protocol", parse_app_protocol, 0, VALUE},
    {"service", parse_service, 0, VALUE | SNORT3},
    {"sameip", parse_sameip, 0, BARE},
    {"flowbits", parse_flowbits, 0, VALUE},
    {"xbits", parse_xbits, 0, VALUE},
    {"hostbits", parse_hostbits, 0, VALUE},
    {"flowint", parse_flowint, 0, VALUE},
    {"threshold", parse_threshold, false, VALUE},
    {"detection_filter", parse_threshold, true, VALUE},
};

static struct strmap_slot slots[512];
static struct strmap by_name = {.slots = slots, .capacity = ARRAY_LEN(slots)};
static pthread_once_t indexed = PTHREAD_ONCE_INIT;

static void index_keywords(void)
{
    for (size_t i = 0; i < ARRAY_LEN(keywords); i++)
        strmap_put_words(&by_name, keywords[i].names, i);
}

const struct ids_keyword *keyword_find(struct span name)
{
    pthread_once(&indexed, index_keywords);
    size_t index = strmap_get_word(&by_name, name);
    return index == STRMAP_ABSENT ? NULL : &keywords[index];
}
