#include "daemon/frontend/icap.h"

#include <time.h>

#include "proto/icap/icap.h"

enum riffle_code icap_start(struct context *context, bool check_only, void **service,
                            struct riffle_error *err)
{
    if (check_only)
        return RIFFLE_OK;
    struct icap_service *shared = *service = malloc(sizeof *shared);
    if (!shared)
        return error_nomem(err);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    *shared = (struct icap_service){
        .instance = (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000,
        .allow_incomplete = context->config->icap_allows_incomplete,
    };
    return RIFFLE_OK;
}

void icap_stop(void *service)
{
    free(service);
}
