/* The Authenticode signatures of a PE file, which OpenSSL parses.
 *
 * The file holds one PKCS #7 message, whose signer may carry further ones as an attribute. The
 * message signs a digest of the file. As in YARA, `verified` says that the digest and the signature
 * are right, and nothing about whether anyone trusts the certificate. */
#include <openssl/cms.h>
#include <openssl/err.h>
#include <openssl/pkcs7.h>
#include <openssl/x509.h>
#include <stdio.h>
#include <time.h>

#include "core/yara/modules/pe.h"

#define OID_INDIRECT_DATA "1.3.6.1.4.1.311.2.1.4"
#define OID_PROGRAM_INFO "1.3.6.1.4.1.311.2.1.12"
#define OID_NESTED_SIGNATURE "1.3.6.1.4.1.311.2.4.1"
#define OID_TIMESTAMP "1.3.6.1.4.1.311.3.3.1"

enum {
    MAX_NESTING = 32,
    MAX_NAME = 256,
    MAX_SERIAL = 20,
    UNITS_PER_BYTE = 32, /* Of a message. Parsing certificates is slow. */
};

struct signatures {
    const struct pe_image *pe;
    struct yara_object *root;
    bool details;
    uint64_t table; /* The offset at which the signed part of the file ends. */
    uint32_t count;
};

static bool is_oid(const ASN1_OBJECT *object, const char *oid)
{
    char text[64];
    return object && OBJ_obj2txt(text, sizeof text, object, 1) > 0 && strcmp(text, oid) == 0;
}

static struct span span_of_asn1(const ASN1_STRING *string)
{
    return (struct span){ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string)};
}

/* The encoding of a value that is a sequence, or nothing. */
static struct span sequence_of(const ASN1_TYPE *value)
{
    return value && value->type == V_ASN1_SEQUENCE ? span_of_asn1(value->value.sequence)
                                                   : (struct span){0};
}

/* Takes the first element off a DER encoding, and returns its contents. */
static struct span take_element(struct span *der, int *tag)
{
    const uint8_t *contents = der->data;
    long len;
    int class;
    *tag = -1;
    if (!der->len || ASN1_get_object(&contents, &len, tag, &class, (long)der->len) & 0x80)
        return *der = (struct span){0};
    *der = span_from(*der, (size_t)(contents - der->data + len));
    return (struct span){contents, (size_t)len};
}

static struct span first_element(struct span der)
{
    int tag;
    return take_element(&der, &tag);
}

/* The encoding of one value of an attribute, or nothing. */
static struct span attribute_value(const STACK_OF(X509_ATTRIBUTE) * attributes, const char *oid,
                                   int index)
{
    for (int i = 0; i < sk_X509_ATTRIBUTE_num(attributes); i++) {
        X509_ATTRIBUTE *attribute = sk_X509_ATTRIBUTE_value(attributes, i);
        if (is_oid(X509_ATTRIBUTE_get0_object(attribute), oid))
            return sequence_of(X509_ATTRIBUTE_get0_type(attribute, index));
    }
    return (struct span){0};
}

/* ---- Certificates ---- */

/* As "/C=US/O=Example". OpenSSL 3 escapes '/' and '+' in it, which the rules do not expect. */
static struct yara_value name_text(struct yara_file *file, const X509_NAME *name)
{
    char text[MAX_NAME] = "", *out = text;
    X509_NAME_oneline(name, text, sizeof text);
    for (const char *in = text; *in; in++)
        if (in[0] != '\\' || (in[1] != '/' && in[1] != '+'))
            *out++ = *in;
    *out = '\0';
    return yara_file_copy(file, text);
}

/* The bytes of the number's encoding, as "00:c1:5e". */
static struct yara_value serial_text(struct yara_file *file, const ASN1_INTEGER *serial)
{
    uint8_t der[2 + MAX_SERIAL], *end = der;
    char text[3 * MAX_SERIAL + 1];
    int len = i2d_ASN1_INTEGER(serial, NULL);
    if (len < 3 || len > (int)sizeof der || i2d_ASN1_INTEGER(serial, &end) != len)
        return yara_undefined();
    for (size_t i = 2; i < (size_t)len; i++)
        snprintf(text + 3 * (i - 2), 4, i + 1 < (size_t)len ? "%02x:" : "%02x", der[i]);
    return yara_file_copy(file, text);
}

static struct yara_value seconds_of(const ASN1_TIME *time)
{
    struct tm parts = {0};
    ASN1_TIME_to_tm(time, &parts);
    return yara_integer(timegm(&parts));
}

static struct yara_value algorithm_name(int nid)
{
    const char *name = OBJ_nid2ln(nid);
    return name ? yara_text(span_of(name)) : yara_undefined();
}

static void describe_certificate(struct yara_file *file, struct yara_object *object,
                                 const X509 *cert)
{
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned len;
    char oid[MAX_NAME] = "";
    int nid = X509_get_signature_nid(cert);
    OBJ_obj2txt(oid, sizeof oid, OBJ_nid2obj(nid), 1);
    if (X509_digest(cert, EVP_sha1(), digest, &len))
        yara_set(object, "thumbprint", yara_file_hex(file, digest, len));
    yara_set(object, "subject", name_text(file, X509_get_subject_name(cert)));
    yara_set(object, "issuer", name_text(file, X509_get_issuer_name(cert)));
    yara_set(object, "serial", serial_text(file, X509_get0_serialNumber(cert)));
    yara_set_integer(object, "version", (uint64_t)X509_get_version(cert) + 1);
    yara_set(object, "algorithm", algorithm_name(nid));
    yara_set(object, "algorithm_oid", yara_file_copy(file, oid));
    yara_set(object, "not_before", seconds_of(X509_get0_notBefore(cert)));
    yara_set(object, "not_after", seconds_of(X509_get0_notAfter(cert)));
}

/* Appends to an array of certificates, and returns its length. */
static uint32_t add_certificates(struct yara_file *file, struct yara_object *object,
                                 const char *array, const STACK_OF(X509) * certs)
{
    for (int i = 0; i < sk_X509_num(certs); i++)
        describe_certificate(file, yara_append(file, object, array), sk_X509_value(certs, i));
    return yara_get(object, array).len;
}

/* ---- Details ---- */

/* Those of the message, and then those of its timestamps. */
static void read_certificates(struct yara_file *file, struct yara_object *signature, PKCS7 *message,
                              const PKCS7_SIGNER_INFO *signer)
{
    uint32_t count = add_certificates(file, signature, "certificates", message->d.sign->cert);
    struct span der;
    for (int i = 0; signer && (der = attribute_value(signer->unauth_attr, OID_TIMESTAMP, i)).len;
         i++) {
        CMS_ContentInfo *stamp = d2i_CMS_ContentInfo(NULL, &der.data, (long)der.len);
        STACK_OF(X509) *certs = stamp ? CMS_get1_certs(stamp) : NULL;
        count = add_certificates(file, signature, "certificates", certs);
        sk_X509_pop_free(certs, X509_free);
        CMS_ContentInfo_free(stamp);
    }
    yara_set_integer(signature, "number_of_certificates", count);
}

/* The name is the first choice of an optional first member, in UTF-16 or in ASCII. */
static struct yara_value program_name(struct yara_file *file, const PKCS7_SIGNER_INFO *signer)
{
    int tag;
    struct span members = first_element(attribute_value(signer->auth_attr, OID_PROGRAM_INFO, 0));
    struct span choice = take_element(&members, &tag);
    struct span name = tag == 0 ? take_element(&choice, &tag) : (struct span){0};
    ASN1_STRING *string =
        name.data ? ASN1_STRING_type_new(tag ? V_ASN1_IA5STRING : V_ASN1_BMPSTRING) : NULL;
    uint8_t *text = NULL;
    bool valid = string && ASN1_STRING_set(string, name.data, (int)name.len) &&
                 ASN1_STRING_to_UTF8(&text, string) >= 0;
    struct yara_value value =
        valid ? yara_file_copy(file, text ? (char *)text : "") : yara_undefined();
    OPENSSL_free(text);
    ASN1_STRING_free(string);
    return value;
}

static void read_signer(struct yara_file *file, struct yara_object *signature, PKCS7 *message,
                        PKCS7_SIGNER_INFO *signer, X509 *cert)
{
    struct yara_object *info = yara_member(file, signature, "signer_info");
    const ASN1_TYPE *digest = PKCS7_get_signed_attribute(signer, NID_pkcs9_messageDigest);
    if (digest && digest->type == V_ASN1_OCTET_STRING) {
        struct span bytes = span_of_asn1(digest->value.octet_string);
        yara_set(info, "digest", yara_file_hex(file, bytes.data, bytes.len));
        yara_set(info, "digest_alg", algorithm_name(OBJ_obj2nid(signer->digest_alg->algorithm)));
        yara_set(info, "program_name", program_name(file, signer));
    }
    /* With nothing to trust the verification fails, but it leaves the chain that it has built. */
    X509_STORE *nothing = X509_STORE_new();
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    if (nothing && context && X509_STORE_CTX_init(context, nothing, cert, message->d.sign->cert)) {
        X509_verify_cert(context);
        yara_set_integer(info, "length_of_chain",
                         add_certificates(file, info, "chain", X509_STORE_CTX_get0_chain(context)));
    }
    X509_STORE_CTX_free(context);
    X509_STORE_free(nothing);
}

static bool is_signed_by(PKCS7 *message, struct span content, PKCS7_SIGNER_INFO *signer, X509 *cert)
{
    char unused[4096];
    BIO *source = BIO_new_mem_buf(content.data, (int)content.len);
    BIO *digests = source ? PKCS7_dataInit(message, source) : NULL;
    while (digests && BIO_read(digests, unused, sizeof unused) > 0)
        continue;
    bool valid = digests && PKCS7_signatureVerify(digests, message, signer, cert) == 1;
    BIO_free_all(digests ? digests : source);
    return valid;
}

/* The digest leaves out the checksum, the signatures and the directory entry that points to them.
 * Returns its length, or 0. */
static unsigned digest_file(const struct signatures *all, const EVP_MD *method, uint8_t *out)
{
    const struct pe_image *pe = all->pe;
    uint64_t checksum = pe->header + PE_CHECKSUM_AT;
    uint64_t entry = pe->directories + (uint64_t)8 * PE_DIRECTORY_SECURITY;
    const uint64_t ranges[][2] = {{0, checksum}, {checksum + 4, entry}, {entry + 8, all->table}};
    if (!method || all->table < entry + 8 || !yara_file_spend(pe->file, all->table / 4))
        return 0;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool ok = context && EVP_DigestInit(context, method);
    for (size_t i = 0; ok && i < ARRAY_LEN(ranges); i++)
        ok = EVP_DigestUpdate(context, pe->layout.input.data + ranges[i][0],
                              ranges[i][1] - ranges[i][0]);
    unsigned len = 0;
    ok = ok && EVP_DigestFinal(context, out, &len);
    EVP_MD_CTX_free(context);
    return ok ? len : 0;
}

/* The content describes the file, and then gives its digest. The caller frees that, which is NULL
 * if the content is malformed. */
static X509_SIG *parse_claim(struct span content)
{
    int tag;
    struct span description = take_element(&content, &tag);
    if (tag != V_ASN1_SEQUENCE || !take_element(&description, &tag).len || tag != V_ASN1_OBJECT ||
        !content.len)
        return NULL;
    return d2i_X509_SIG(NULL, &content.data, (long)content.len);
}

/* Returns whether the file has the digest that is claimed. */
static bool read_digests(const struct signatures *all, struct yara_object *signature,
                         const X509_SIG *claim)
{
    struct yara_file *file = all->pe->file;
    const X509_ALGOR *algorithm;
    const ASN1_OCTET_STRING *digest;
    X509_SIG_get0(claim, &algorithm, &digest);
    int nid = OBJ_obj2nid(algorithm->algorithm);
    struct span claimed = span_of_asn1(digest);
    uint8_t actual[EVP_MAX_MD_SIZE];
    unsigned len = digest_file(all, EVP_get_digestbynid(nid), actual);
    yara_set(signature, "digest_alg", algorithm_name(nid));
    yara_set(signature, "digest", yara_file_hex(file, claimed.data, claimed.len));
    if (len)
        yara_set(signature, "file_digest", yara_file_hex(file, actual, len));
    return len && len == claimed.len && memcmp(actual, claimed.data, len) == 0;
}

/* ---- Messages ---- */

/* The second reading, for the details, meets the same signatures in the same order. */
static struct yara_object *next_signature(struct signatures *all)
{
    struct yara_value known = yara_get(all->root, "signatures");
    uint32_t index = all->count++;
    return index < known.len ? known.items[index]
                             : yara_append(all->pe->file, all->root, "signatures");
}

static void read_message(struct signatures *all, struct span der, unsigned depth);

static void read_signed_data(struct signatures *all, PKCS7 *message, unsigned depth)
{
    struct yara_file *file = all->pe->file;
    const PKCS7 *inner = message->d.sign->contents;
    struct span content = inner && is_oid(inner->type, OID_INDIRECT_DATA)
                              ? first_element(sequence_of(inner->d.other))
                              : (struct span){0};
    X509_SIG *claim = parse_claim(content);
    bool is_authenticode = claim;
    PKCS7_SIGNER_INFO *signer =
        is_authenticode ? sk_PKCS7_SIGNER_INFO_value(message->d.sign->signer_info, 0) : NULL;
    X509 *cert = signer ? PKCS7_cert_from_signer_info(message, signer) : NULL;
    /* YARA counts a message with other content too, though it says nothing of its signer. */
    struct yara_object *signature = cert || !is_authenticode ? next_signature(all) : NULL;
    if (cert)
        describe_certificate(file, signature, cert);
    if (signature && all->details) {
        read_certificates(file, signature, message, signer);
        if (cert)
            read_signer(file, signature, message, signer, cert);
        bool verified = cert && read_digests(all, signature, claim) &&
                        is_signed_by(message, content, signer, cert);
        yara_set_integer(signature, "verified", verified);
        if (verified)
            yara_set_integer(all->root, "is_signed", 1);
    }
    X509_SIG_free(claim);
    struct span nested;
    for (int i = 0;
         signer && (nested = attribute_value(signer->unauth_attr, OID_NESTED_SIGNATURE, i)).len;
         i++)
        read_message(all, nested, depth + 1);
}

static void read_message(struct signatures *all, struct span der, unsigned depth)
{
    all->pe->file->cut_short |= depth == MAX_NESTING;
    if (!yara_file_spend(all->pe->file, UNITS_PER_BYTE * MIN(der.len, (size_t)1 << 20)))
        return;
    PKCS7 *message = d2i_PKCS7(NULL, &der.data, (long)MIN(der.len, (size_t)INT32_MAX));
    if (message && PKCS7_type_is_signed(message) && message->d.sign)
        read_signed_data(all, message, depth);
    PKCS7_free(message);
}

void pe_read_signatures(const struct pe_image *pe, struct yara_object *root, bool details)
{
    /* This one directory has an offset in the file, and no address. Its entry starts with a length
     * and four bytes of type. */
    uint64_t entry = pe->directories + (uint64_t)8 * PE_DIRECTORY_SECURITY;
    uint64_t table = pe_u32(pe, entry), size = pe_u32(pe, entry + 4), len = pe_u32(pe, table);
    struct signatures all = {.pe = pe, .root = root, .details = details, .table = table};
    if (details)
        yara_set_integer(root, "is_signed", 0);
    if (table && size >= 8 && len > 8 && pe_fits(pe, table, MAX(size, len))) {
        read_message(&all, (struct span){pe->layout.input.data + table + 8, len - 8}, 0);
        ERR_clear_error(); /* The thread may go on to use OpenSSL for TLS. */
    }
    yara_set_integer(root, "number_of_signatures", all.count);
}
