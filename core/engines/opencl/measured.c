/* Decides whether `auto` uses a device. Starting a driver takes far longer than an ordinary
 * load, so nothing is tried unless the set is large, and either the machine has a device node or
 * the user has named a device. Both matchers then scan a sample made from the rules. The device
 * is kept if it beats all of the workers together by a clear margin, and it gets only ranges at
 * least as long as that sample. */
#include <glob.h>
#include <unistd.h>

#include "core/base/clock.h"
#include "core/base/pool.h"
#include "core/engines/opencl/engine.h"
#include "core/engines/opencl/measured.h"

enum {
    MIN_LITERALS = 50000, /* Smaller sets never start a driver. */
    SAMPLE_BYTES = OPENCL_GOOD_RANGE,
    TIMINGS = 4, /* The best counts, since the first includes setting up. */
};
/* How many times faster the device must be. */
#define MARGIN 1.25

/* Scratch for both matchers, with the means to free it. */
struct pair_scratch {
    void *of[2];
    void (*release[2])(void *scratch);
};

struct paired_matcher {
    struct matcher base;
    struct matcher *of[2]; /* The CPU's, then the device's. */
};

static struct matcher *const *members(const struct matcher *matcher)
{
    return ((const struct paired_matcher *)matcher)->of;
}

/* Scans with the CPU's matcher if `which` is 0, or with the device's if it is 1. */
static void run_member(const struct matcher *matcher, size_t which, const struct worker *worker,
                       const struct view *view, uint64_t from, uint64_t to)
{
    assert(which < 2);
    const struct matcher *member = members(matcher)[which];
    struct worker own = {((struct pair_scratch *)worker->scratch)->of[which], worker->sink};
    member->ops->advance(member, &own, NULL, view, from, to);
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    run_member(matcher, to - from >= SAMPLE_BYTES, worker, view, from, to);
}

struct cpu_split_job {
    const struct matcher *matcher;
    const struct split *split;
    const struct view *view;
};

static void scan_chunk(void *context, size_t index, unsigned slot)
{
    const struct cpu_split_job *chunks = context;
    const struct split *split = chunks->split;
    run_member(chunks->matcher, 0, &split->workers[slot], chunks->view, split->cuts[index],
               split->cuts[index + 1]);
}

/* Scans in one of the two ways that were compared: on one worker with the device, or on all
 * workers without it. */
static void split_chunks(const struct matcher *matcher, const struct split *split, void *state,
                         const struct view *view)
{
    struct cpu_split_job chunks = {matcher, split, view};
    uint64_t from = split->cuts[0], to = split->cuts[split->count];
    if (to - from >= SAMPLE_BYTES)
        run_member(matcher, 1, &split->workers[0], view, from, to);
    else
        pool_for(split->pool, split->width, split->count, scan_chunk, &chunks);
}

static void scratch_free(void *scratch)
{
    struct pair_scratch *pair = scratch;
    for (size_t i = 0; pair && i < 2; i++) {
        if (pair->of[i])
            pair->release[i](pair->of[i]);
    }
    free(pair);
}

static void *scratch_new(const struct matcher *matcher)
{
    struct pair_scratch *pair = calloc(1, sizeof *pair);
    for (size_t i = 0; pair && i < 2; i++) {
        const struct matcher *member = members(matcher)[i];
        pair->release[i] = member->ops->scratch_free;
        if (!matcher_scratch_new(member, &pair->of[i])) {
            scratch_free(pair);
            return NULL;
        }
    }
    return pair;
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    const struct pair_scratch *pair = scratch;
    size_t total = sizeof *pair;
    for (size_t i = 0; i < 2; i++)
        total += matcher_scratch_bytes(members(matcher)[i], pair->of[i]);
    return total;
}

static size_t bytes(const struct matcher *matcher)
{
    struct matcher *const *of = members(matcher);
    return sizeof(struct paired_matcher) + of[0]->ops->bytes(of[0]) + of[1]->ops->bytes(of[1]);
}

static void explain(const struct matcher *matcher, struct explain *out)
{
    members(matcher)[1]->ops->explain(members(matcher)[1], out);
}

static void destroy(struct matcher *matcher)
{
    matcher_free(members(matcher)[0]);
    matcher_free(members(matcher)[1]);
    free(matcher);
}

static const struct matcher_ops ops = {
    .advance = advance,
    .split = split_chunks,
    .scratch_new = scratch_new,
    .scratch_bytes = scratch_bytes,
    .scratch_free = scratch_free,
    .bytes = bytes,
    .explain = explain,
    .free = destroy,
};

/* Fills the sample with fragments of up to three bytes from the rules, since real input is
 * likely to have the same bytes. Every 1,024th fragment is a whole rule. */
static void fill_sample(uint8_t *sample, const struct literal *literals, size_t count)
{
    assert(count >= 1);
    uint64_t random = 1;
    for (size_t at = 0, scraps = 0; at < SAMPLE_BYTES; scraps++) {
        random = random * UINT64_C(6364136223846793005) + 1;
        const struct literal *literal = &literals[(random >> 33) % count];
        size_t skip = scraps % 1024 ? (random >> 16) % literal->len : 0;
        size_t len = MIN(literal->len - skip, scraps % 1024 ? 3 : SIZE_MAX);
        len = MIN(len, SAMPLE_BYTES - at);
        memcpy(sample + at, literal->bytes + skip, len);
        at += len;
    }
}

static void discard(struct sink *sink)
{
    sink->at = sink->hits;
}

static double best_ns(const struct matcher *pair, size_t which, void *scratch,
                      const uint8_t *sample)
{
    struct hit hits[256];
    struct sink sink;
    sink_init(&sink, hits, ARRAY_LEN(hits), discard);
    struct worker worker = {scratch, &sink};
    struct view view = {sample, 0, SAMPLE_BYTES, true};
    uint64_t best = UINT64_MAX;
    for (int timing = 0; timing < TIMINGS; timing++) {
        uint64_t before = clock_now();
        run_member(pair, which, &worker, &view, 0, SAMPLE_BYTES);
        uint64_t took = clock_now() - before;
        best = MIN(best, took);
    }
    return (double)best;
}

static bool device_wins(const struct matcher *pair, const struct literal *literals, size_t count,
                        unsigned workers)
{
    uint8_t *sample = malloc(SAMPLE_BYTES);
    void *scratch = scratch_new(pair);
    bool wins = false;
    if (sample && scratch) {
        uint64_t errors = opencl_error_count();
        fill_sample(sample, literals, count);
        wins = best_ns(pair, 1, scratch, sample) * MARGIN * workers <
                   best_ns(pair, 0, scratch, sample) &&
               errors == opencl_error_count();
    }
    scratch_free(scratch);
    free(sample);
    return wins;
}

struct matcher *opencl_keep_faster(struct matcher *cpu, struct matcher *device,
                                   const struct literal *literals, size_t count, unsigned workers)
{
    struct paired_matcher *pair = malloc(sizeof *pair);
    if (pair) {
        *pair = (struct paired_matcher){{&ops, MAX(cpu->history, device->history), SAMPLE_BYTES},
                                        {cpu, device}};
        if (device_wins(&pair->base, literals, count, workers))
            return &pair->base;
    }
    free(pair);
    matcher_free(device);
    return cpu;
}

/* Returns whether the process may open a GPU, without starting a driver. */
static bool has_device_node(void)
{
    glob_t found;
    bool usable = false;
    if (glob("/dev/{dri/renderD*,nvidiactl,kfd,mali*,dxg}", GLOB_BRACE, NULL, &found) != 0)
        return false;
    for (size_t i = 0; i < found.gl_pathc; i++)
        usable |= access(found.gl_pathv[i], R_OK | W_OK) == 0;
    globfree(&found);
    return usable;
}

static bool worth_trying(size_t count)
{
    if (count < MIN_LITERALS)
        return false;
    const char *requested = getenv("RIFFLE_OPENCL_DEVICE");
    if (requested && *requested)
        return true;
    struct opencl_devices list;
    struct riffle_error err;
    return has_device_node() && opencl_list_devices(&list, &err) == RIFFLE_OK &&
           strcmp(list.items[list.chosen].type, "cpu") != 0;
}

struct matcher *opencl_if_faster(struct matcher *cpu, const struct literal *literals, size_t count,
                                 const struct build *build)
{
    if (!worth_trying(count))
        return cpu;
    struct matcher *device;
    struct riffle_error err;
    struct build rest = *build;
    rest.max_bytes -= MIN(rest.max_bytes, cpu->ops->bytes(cpu));
    if (opencl_matcher_new(literals, count, &rest, &device, &err) != RIFFLE_OK)
        return cpu;
    return opencl_keep_faster(cpu, device, literals, count, pool_width(build->pool, 0));
}
