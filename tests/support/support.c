#include "tests/support/support.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

static uint64_t environment_number(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    return text ? strtoull(text, NULL, 10) : fallback;
}

uint64_t test_seed(void)
{
    return environment_number("RIFFLE_SEED", 1);
}

size_t test_rounds(size_t usual)
{
    return usual * environment_number("RIFFLE_ROUNDS", 1);
}

uint8_t *test_read_shared(const char *name, size_t *len)
{
    const char *source = getenv("RIFFLE_SOURCE");
    char path[4096];
    snprintf(path, sizeof path, "%s/../shared/data/%s", source ? source : ".", name);
    FILE *file = fopen(path, "rb");
    if (!file) {
        test_skip(name, "../shared is absent");
        return NULL;
    }
    fseek(file, 0, SEEK_END);
    *len = (size_t)ftell(file);
    rewind(file);
    uint8_t *text = calloc(*len + 1, 1);
    ck_assert(text && fread(text, 1, *len, file) == *len);
    fclose(file);
    return text;
}

struct guarded guarded_copy(const void *data, size_t len, bool at_end)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t inner = (len / page + 1) * page;
    struct guarded guarded = {.mapped = inner + 2 * page};
    guarded.mapping = mmap(NULL, guarded.mapped, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    uint8_t *first = (uint8_t *)guarded.mapping + page;
    if (guarded.mapping == MAP_FAILED || mprotect(first, inner, PROT_READ | PROT_WRITE) != 0)
        ck_abort_msg("cannot map %zu bytes", guarded.mapped);
    guarded.data = at_end ? first + inner - len : first;
    if (len)
        memcpy(guarded.data, data, len);
    return guarded;
}

void guarded_fini(struct guarded *guarded)
{
    munmap(guarded->mapping, guarded->mapped);
}
