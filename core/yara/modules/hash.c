/* The module `hash`: digests and checksums of a string or of a range of the input. */
#include <openssl/err.h>
#include <openssl/evp.h>
#include <zlib.h>

#include "core/yara/modules/module.h"

enum algorithm {
    MD5,
    SHA1,
    SHA256,
    CRC32,
    CHECKSUM32,
};

static struct yara_value digest(struct yara_file *file, const EVP_MD *method, struct span bytes)
{
    uint8_t sum[EVP_MAX_MD_SIZE];
    unsigned len;
    if (!yara_file_spend(file, 100 + bytes.len / 4))
        return yara_unknown();
    if (EVP_Digest(bytes.data, bytes.len, sum, &len, method, NULL))
        return yara_file_hex(file, sum, len);
    ERR_clear_error();
    file->matcher->meter->reason = "OpenSSL does not offer the digest that it needs";
    file->cut_short = true;
    return yara_unknown();
}

struct yara_value yara_md5(struct yara_file *file, struct span bytes)
{
    return digest(file, EVP_md5(), bytes);
}

static struct yara_value hash(const struct yara_call *call)
{
    enum algorithm algorithm = call->function->variant;
    struct span bytes;
    if (!yara_call_subject(call, 0, &bytes))
        return yara_undefined();
    if (algorithm == MD5)
        return yara_md5(call->file, bytes);
    if (algorithm == SHA1 || algorithm == SHA256)
        return digest(call->file, algorithm == SHA1 ? EVP_sha1() : EVP_sha256(), bytes);
    if (!yara_file_spend(call->file, 1 + bytes.len / 8))
        return yara_unknown();
    if (algorithm == CRC32)
        return yara_integer((int64_t)crc32_z(0, bytes.data, bytes.len));
    uint32_t sum = 0;
    for (size_t i = 0; i < bytes.len; i++)
        sum += bytes.data[i];
    return yara_integer(sum);
}

static const struct yara_field fields[] = {
    {"md5", YARA_STRING, .takes = "ii", hash, MD5, .is_heavy = true},
    {"md5", YARA_STRING, .takes = "s", hash, MD5, .is_heavy = true},
    {"sha1", YARA_STRING, .takes = "ii", hash, SHA1, .is_heavy = true},
    {"sha1", YARA_STRING, .takes = "s", hash, SHA1, .is_heavy = true},
    {"sha256", YARA_STRING, .takes = "ii", hash, SHA256, .is_heavy = true},
    {"sha256", YARA_STRING, .takes = "s", hash, SHA256, .is_heavy = true},
    {"crc32", YARA_INTEGER, .takes = "ii", hash, CRC32, .is_heavy = true},
    {"crc32", YARA_INTEGER, .takes = "s", hash, CRC32},
    {"checksum32", YARA_INTEGER, .takes = "ii", hash, CHECKSUM32, .is_heavy = true},
    {"checksum32", YARA_INTEGER, .takes = "s", hash, CHECKSUM32},
    {0},
};

const struct yara_module yara_hash_module = {"hash", .fields = fields};
