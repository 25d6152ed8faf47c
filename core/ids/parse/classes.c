/* Classtypes, each of which gives alerts a category and a severity. */
#include "core/ids/parse/parser.h"

/* The categories are the strings that EVE's consumers match on, so they are Suricata's and Snort's
 * to the letter. */
static const struct {
    const char *name;
    struct ids_class class;
} standard[] = {
    {"not-suspicious", {"Not Suspicious Traffic", 3}},
    {"unknown", {"Unknown Traffic", 3}},
    {"bad-unknown", {"Potentially Bad Traffic", 2}},
    {"attempted-recon", {"Attempted Information Leak", 2}},
    {"successful-recon-limited", {"Information Leak", 2}},
    {"successful-recon-largescale", {"Large Scale Information Leak", 2}},
    {"attempted-dos", {"Attempted Denial of Service", 2}},
    {"successful-dos", {"Denial of Service", 2}},
    {"attempted-user", {"Attempted User Privilege Gain", 1}},
    {"unsuccessful-user", {"Unsuccessful User Privilege Gain", 1}},
    {"successful-user", {"Successful User Privilege Gain", 1}},
    {"attempted-admin", {"Attempted Administrator Privilege Gain", 1}},
    {"successful-admin", {"Successful Administrator Privilege Gain", 1}},
    {"rpc-portmap-decode", {"Decode of an RPC Query", 2}},
    {"shellcode-detect", {"Executable code was detected", 1}},
    {"string-detect", {"A suspicious string was detected", 3}},
    {"suspicious-filename-detect", {"A suspicious filename was detected", 2}},
    {"suspicious-login", {"An attempted login using a suspicious username was detected", 2}},
    {"system-call-detect", {"A system call was detected", 2}},
    {"tcp-connection", {"A TCP connection was detected", 4}},
    {"trojan-activity", {"A Network Trojan was detected", 1}},
    {"unusual-client-port-connection", {"A client was using an unusual port", 2}},
    {"network-scan", {"Detection of a Network Scan", 3}},
    {"denial-of-service", {"Detection of a Denial of Service Attack", 2}},
    {"non-standard-protocol", {"Detection of a non-standard protocol or event", 2}},
    {"protocol-command-decode", {"Generic Protocol Command Decode", 3}},
    {"web-application-activity", {"access to a potentially vulnerable web application", 2}},
    {"web-application-attack", {"Web Application Attack", 1}},
    {"misc-activity", {"Misc activity", 3}},
    {"misc-attack", {"Misc Attack", 2}},
    {"icmp-event", {"Generic ICMP event", 3}},
    {"policy-violation", {"Potential Corporate Privacy Violation", 1}},
    {"default-login-attempt", {"Attempt to login by a default username and password", 2}},
    {"targeted-activity", {"Targeted Malicious Activity was Detected", 1}},
    {"exploit-kit", {"Exploit Kit Activity Detected", 1}},
    {"external-ip-check", {"Device Retrieving External IP Address Detected", 2}},
    {"domain-c2", {"Domain Observed Used for C2 Detected", 1}},
    {"pup-activity", {"Possibly Unwanted Program Detected", 2}},
    {"credential-theft", {"Successful Credential Theft Detected", 1}},
    {"social-engineering", {"Possible Social Engineering Attempted", 2}},
    {"coin-mining", {"Crypto Currency Mining Activity Detected", 2}},
    {"command-and-control", {"Malware Command and Control Activity Detected", 1}},
    {"inappropriate-content", {"Inappropriate Content was Detected", 1}},
    {"sdf", {"Sensitive Data", 2}},
    {"file-format", {"Known malicious file or file based exploit", 1}},
    {"malware-cnc", {"Known malware command and control traffic", 1}},
    {"client-side-exploit", {"Known client side exploit attempt", 1}},
};

bool parser_define_standard_classes(struct ids_parser *p)
{
    for (size_t i = 0; i < ARRAY_LEN(standard); i++)
        if (!parser_remember(p, KEY_CLASS, span_of(standard[i].name), &standard[i].class))
            return false;
    return true;
}

/* The description may itself hold commas. */
bool parser_read_class(struct ids_parser *p, struct span line)
{
    bool known =
        span_eat(&line, "config") && span_eat(&line, "classification") && span_eat(&line, ":");
    struct span name = span_cut(&line, ',');
    const uint8_t *comma = line.len ? memrchr(line.data, ',', line.len) : NULL;
    size_t split = comma ? (size_t)(comma - line.data) : line.len;
    uint64_t priority;
    if (!known || !name.len || !span_number(span_trim(span_from(line, split + 1)), &priority) ||
        priority > UINT32_MAX)
        return parser_invalid(p, line,
                              "expected 'config classification: NAME,DESCRIPTION,PRIORITY'");
    struct ids_class class = {arena_printable(&p->set->arena, span_trim(span_head(line, split))),
                              (uint32_t)priority};
    return parser_remember(p, KEY_CLASS, name,
                           class.description ? arena_copy(&p->arena, &class, sizeof class) : NULL);
}
