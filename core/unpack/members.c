/* A member that fits one block is read into memory and joins a batch. The workers walk a batch
 * together, while the helper decompresses the next. A larger member is walked at once as a stream,
 * and its scan is split among the workers instead. */
#include "core/unpack/findings.h"
#include "core/unpack/walk.h"

enum {
    BATCH_BYTES = 2 << 20, /* About what a helper can produce ahead. */
    BATCH_MEMBERS = 512,
    LEAST_SHARED_BYTES = 32 << 10, /* A smaller batch is not worth waking a worker. */
};

struct unpack_member {
    struct unpack_layer layer;
    struct unpack_input input;
    bool scanned;
    char name[];
};

void member_name_copy(char *out, struct span name)
{
    static const char ellipsis[] = "...";
    size_t len = MIN(name.len, (size_t)MEMBER_NAME_BYTES), half = len / 2;
    if (len) {
        memcpy(out, name.data, half);
        memcpy(out + half, name.data + name.len - (len - half), len - half);
    }
    if (len < name.len)
        memcpy(out + half, ellipsis, sizeof ellipsis - 1);
    for (char *zero = out; (zero = memchr(zero, 0, (size_t)(out + len - zero)));)
        *zero = '?';
    out[len] = 0;
}

static void walk_and_free(struct unpack_member *member)
{
    walk_layer(&member->input, member->scanned);
    input_close(&member->input);
    free(member);
}

static void walk_task(void *context, size_t index, unsigned slot)
{
    walk_and_free(((struct unpack_members *)context)->batch[index]);
}

static void walk_batch(struct unpack_members *members)
{
    if (members->count > 1 && members->bytes >= LEAST_SHARED_BYTES) {
        job_parallel(members->parent->job, members->count, walk_task, members);
    } else {
        for (size_t i = 0; i < members->count; i++)
            walk_and_free(members->batch[i]);
    }
    members->count = members->bytes = 0;
}

bool members_add(struct unpack_members *members, struct span name, uint64_t number,
                 struct unpack_source *source, bool scanned)
{
    const struct unpack_layer *parent = members->parent;
    struct unpack_job *job = parent->job;
    if (job_stage(job) != JOB_RUNNING || !job_allows_depth(parent, parent->depth + 1) ||
        !findings_want_inside(parent, number))
        return false;
    struct unpack_member *member =
        malloc(sizeof *member + MIN(name.len, (size_t)MEMBER_NAME_BYTES) + 1);
    if (!member || !ARRAY_RESERVE(members->batch, members->capacity, members->count + 1)) {
        free(member);
        return job_fail_nomem(job);
    }
    member_name_copy(member->name, name);
    member->layer = layer_inside(parent, member->name, number);
    member->input = input_of_source(&member->layer, source);
    member->input.charged = true;
    member->scanned = scanned;

    input_peek(&member->input, job->block_bytes);
    if (member->input.ended) {
        member->input.source = NULL;
        members->batch[members->count++] = member;
        members->bytes += member->input.capacity;
        if (members->count == BATCH_MEMBERS || members->bytes >= BATCH_BYTES)
            walk_batch(members);
    } else {
        walk_batch(members); /* These came first, and the large one may use up the budget. */
        walk_and_free(member);
    }
    return job_stage(job) == JOB_RUNNING && findings_want_inside(parent, number + 1);
}

void members_finish(struct unpack_members *members)
{
    walk_batch(members);
    free(members->batch);
    members->batch = NULL;
    members->capacity = 0;
}
