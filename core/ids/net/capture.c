/* Captures through libpcap.
 *
 * libpcap pulls from a FILE and waits until it has a whole record, while a daemon is pushed bytes
 * and must not wait. So this file finds where each record ends, from its length alone, and calls
 * libpcap only once a whole packet is there for its FILE to read.
 *
 * A new file header may follow any record, as it does when `tcpdump -w -` is restarted. */
#include "core/ids/net/capture.h"

#include <inttypes.h>
#include <pcap/pcap.h>
#include <stdio_ext.h>

#include "core/base/error.h"
#include "core/decode/decoder.h"

enum {
    MAX_RECORD_BYTES = 16 << 20, /* libpcap's own limit for a block of pcapng. */
    MAX_PCAP_PACKET_BYTES = 1 << 20,
    FILE_HEADER_BYTES = 24,
    BLOCK_INTERFACE = 1,
    BLOCK_OLD_PACKET = 2,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_PACKET = 6,
    BLOCK_SECTION = 0x0a0d0d0a,
};

#define MAGIC_MICROSECONDS 0xa1b2c3d4
#define MAGIC_NANOSECONDS 0xa1b23c4d
#define MAGIC_MODIFIED 0xa1b2cd34

struct ids_capture {
    ids_capture_sink *sink;
    void *context;
    struct decoder *gzip; /* NULL for a plain capture. */
    bool begun;
    pcap_t *pcap; /* NULL until the headers are there. */
    int link;
    bool big_endian;
    size_t record_header_bytes; /* Of pcap; 0 for pcapng. */
    bool has_header;
    uint64_t packets;

    struct ids_bytes pending; /* Bytes that libpcap has not read, between two calls. */
    struct span unread;       /* The same during a call. */
    size_t framed;            /* How many of them are whole records. */
};

static bool is_pcap_magic(uint32_t word)
{
    return word == MAGIC_MICROSECONDS || word == MAGIC_NANOSECONDS || word == MAGIC_MODIFIED;
}

static bool is_file_header(const uint8_t *at)
{
    uint32_t word = ids_be(at, 4);
    return word == BLOCK_SECTION || is_pcap_magic(word) || is_pcap_magic(__builtin_bswap32(word));
}

bool ids_capture_recognise(struct span bytes)
{
    return bytes.len >= FILE_HEADER_BYTES && is_file_header(bytes.data) &&
           (ids_be(bytes.data, 4) != BLOCK_SECTION || bytes.data[8] == 0x1a ||
            bytes.data[8] == 0x4d);
}

static uint32_t word_at(const struct ids_capture *capture, const uint8_t *at)
{
    return capture->big_endian ? ids_be(at, 4) : __builtin_bswap32(ids_be(at, 4));
}

static enum riffle_code damaged(const struct ids_capture *capture, const char *why,
                                struct riffle_error *err)
{
    return error_set(err, RIFFLE_ERR_SYNTAX, "the capture is damaged after packet %" PRIu64 ": %s",
                     capture->packets, why);
}

/* ---- libpcap ---- */

static ssize_t read_framed(void *context, char *out, size_t room)
{
    struct ids_capture *capture = context;
    size_t len = MIN(room, capture->framed);
    memcpy(out, capture->unread.data, len);
    capture->unread = span_from(capture->unread, len);
    capture->framed -= len;
    return (ssize_t)len;
}

static void close_pcap(struct ids_capture *capture)
{
    if (capture->pcap)
        pcap_close(capture->pcap);
    capture->pcap = NULL;
}

static enum riffle_code open_pcap(struct ids_capture *capture, struct riffle_error *err)
{
    char message[PCAP_ERRBUF_SIZE];
    FILE *file = fopencookie(capture, "r", (cookie_io_functions_t){.read = read_framed});
    if (!file)
        return error_nomem(err);
    __fsetlocking(file, FSETLOCKING_BYCALLER);
    capture->pcap = pcap_fopen_offline(file, message);
    if (!capture->pcap) {
        fclose(file);
        return damaged(capture, message, err);
    }
    capture->link = pcap_datalink(capture->pcap);
    if (ids_link_is_known(capture->link))
        return RIFFLE_OK;
    const char *name = pcap_datalink_val_to_name(capture->link);
    return error_set(err, RIFFLE_ERR_SYNTAX,
                     "the link type %s (%d) is not supported; capture on Ethernet, or with -i any",
                     name ? name : "of this capture", capture->link);
}

static enum riffle_code read_packet(struct ids_capture *capture, struct riffle_error *err)
{
    struct pcap_pkthdr *header;
    const uint8_t *bytes;
    if (!capture->pcap)
        return damaged(capture, "a packet comes before its interface", err);
    if (pcap_next_ex(capture->pcap, &header, &bytes) != 1)
        return damaged(capture, pcap_geterr(capture->pcap), err);
    capture->packets++;
    /* The seconds of pcap have no sign, and those of pcapng can be absurd. */
    uint64_t time_us =
        (uint64_t)(uint32_t)header->ts.tv_sec * 1000000 + (uint32_t)header->ts.tv_usec;
    capture->sink(
        capture->context,
        &(struct ids_frame){capture->link, time_us, {bytes, header->caplen}, header->len});
    return RIFFLE_OK;
}

/* ---- Records ---- */

/* Forgets the file so far, and notes the format of the one whose header is at the front. */
static void begin_file(struct ids_capture *capture)
{
    close_pcap(capture);
    capture->unread = span_from(capture->unread, capture->framed);
    capture->framed = 0;
    const uint8_t *at = capture->unread.data;
    bool blocks = ids_be(at, 4) == BLOCK_SECTION;
    capture->big_endian = blocks ? at[8] == 0x1a : at[0] == 0xa1;
    capture->record_header_bytes = blocks ? 0 : word_at(capture, at) == MAGIC_MODIFIED ? 24 : 16;
    capture->has_header = true;
}

/* Frames the next record and acts on it. Sets *more to false if it is not all there. */
static enum riffle_code take_record(struct ids_capture *capture, bool *more,
                                    struct riffle_error *err)
{
    struct span rest = span_from(capture->unread, capture->framed);
    *more = rest.len >= 12;
    if (!*more)
        return RIFFLE_OK;
    /* In pcap a record starts with a time, which could look like a header but for the version. */
    bool header = is_file_header(rest.data) && (!capture->pcap || !capture->record_header_bytes ||
                                                ids_be(rest.data + 4, 4) == 0x00020004 ||
                                                ids_be(rest.data + 4, 4) == 0x02000400);
    if (header)
        begin_file(capture);
    if (!capture->has_header)
        return error_set(err, RIFFLE_ERR_SYNTAX, "this is not a capture in pcap or pcapng format");
    bool blocks = !capture->record_header_bytes;
    uint64_t len = blocks   ? word_at(capture, rest.data + 4)
                   : header ? FILE_HEADER_BYTES
                            : capture->record_header_bytes + word_at(capture, rest.data + 8);
    if (len < 12 || capture->framed + len > (blocks ? MAX_RECORD_BYTES : MAX_PCAP_PACKET_BYTES))
        return damaged(capture, "a record has an impossible length", err);
    *more = len <= rest.len;
    if (!*more)
        return RIFFLE_OK;
    capture->framed += (size_t)len;
    uint32_t type = blocks ? word_at(capture, rest.data) : header ? BLOCK_INTERFACE : BLOCK_PACKET;
    if (type == BLOCK_PACKET || type == BLOCK_SIMPLE_PACKET || type == BLOCK_OLD_PACKET)
        return read_packet(capture, err);
    return type == BLOCK_INTERFACE && !capture->pcap ? open_pcap(capture, err) : RIFFLE_OK;
}

static enum riffle_code take_plain(void *context, const uint8_t *bytes, size_t len,
                                   struct riffle_error *err)
{
    struct ids_capture *capture = context;
    struct ids_bytes *pending = &capture->pending;
    if (!ids_bytes_add(pending, (struct span){bytes, len}))
        return error_nomem(err);
    capture->unread = ids_bytes_span(pending);
    enum riffle_code rc = RIFFLE_OK;
    for (bool more = true; more && rc == RIFFLE_OK;)
        rc = take_record(capture, &more, err);
    if (capture->unread.len && capture->unread.len < pending->len)
        memmove(pending->data, capture->unread.data, capture->unread.len);
    pending->len = capture->unread.len;
    return rc;
}

/* ---- The interface ---- */

struct ids_capture *ids_capture_new(ids_capture_sink *sink, void *context)
{
    struct ids_capture *capture = calloc(1, sizeof *capture);
    if (capture)
        *capture = (struct ids_capture){.sink = sink, .context = context};
    return capture;
}

void ids_capture_free(struct ids_capture *capture)
{
    if (!capture)
        return;
    close_pcap(capture);
    decoder_free(capture->gzip);
    ids_bytes_fini(&capture->pending);
    free(capture);
}

enum riffle_code ids_capture_feed(struct ids_capture *capture, struct span bytes,
                                  struct riffle_error *err)
{
    /* No capture starts with gzip's first byte. */
    if (!capture->begun && bytes.len && bytes.data[0] == 0x1f) {
        capture->gzip = decoder_new(&(struct decoder_options){.codings = {1, {DECODER_GZIP}},
                                                              .max_bytes = UINT64_MAX,
                                                              .max_bytes_name = "size",
                                                              .sink = take_plain,
                                                              .context = capture});
        if (!capture->gzip)
            return error_nomem(err);
    }
    capture->begun |= bytes.len > 0;
    return capture->gzip ? decoder_feed(capture->gzip, bytes.data, bytes.len, err)
                         : take_plain(capture, bytes.data, bytes.len, err);
}

enum riffle_code ids_capture_finish(const struct ids_capture *capture, struct riffle_error *err)
{
    if (!capture->begun)
        return error_set(err, RIFFLE_ERR_SYNTAX, "the capture is empty");
    if (!capture->has_header && !capture->gzip)
        return error_set(err, RIFFLE_ERR_SYNTAX,
                         "this is too short for a capture in pcap or pcapng format");
    if (capture->has_header && capture->pending.len == capture->framed &&
        (!capture->gzip || decoder_finish(capture->gzip, err) == RIFFLE_OK))
        return RIFFLE_OK;
    return error_set(err, RIFFLE_ERR_SYNTAX, "the capture is cut short after packet %" PRIu64,
                     capture->packets);
}
