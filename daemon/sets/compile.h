/* Makes a generation from a set's files or from a `load` request, within the daemon's limits. */
#ifndef RIFFLE_DAEMON_SETS_COMPILE_H
#define RIFFLE_DAEMON_SETS_COMPILE_H
#include "daemon/sets/builder.h"

struct compile_job {
    const struct config *config;
    struct riffle_pool *pool;
    const struct generation *previous; /* The one to be replaced, or NULL. Its parts are reused. */
    struct fault *fault;
};

/* Each returns a reference to a generation that is not yet published, or NULL with a fault. */

/* Refuses files that held rules for the previous generation and are now empty, since that is
 * more often a failed download than a wish. */
struct generation *compile_files(const struct compile_job *job, const struct set_config *set);

/* Compiles the request's rule file, or applies its edit to the previous generation. */
struct generation *compile_request(const struct compile_job *job,
                                   const struct build_request *request);
#endif
