/* The simultaneous finite automaton (SFA) of a DFA. Each of its states is a mapping, which says
 * where some input leads each state of the DFA. Reading a chunk once with the SFA therefore
 * stands for reading it from every state of the DFA. sfa.c has a worked example. */
#ifndef RIFFLE_DFA_SFA_H
#define RIFFLE_DFA_SFA_H
#include "core/base/cpu.h"
#include "core/engines/dfa/dfa.h"
#include "core/engines/dfa/mappings.h"

enum {
    SFA_IDENTITY = 0, /* The start. The numbers of the others depend on the threads' timing. */
    SFA_MAX_DFA_STATES = 1 << 16,
    SFA_MAX_STATES = 1 << 21,
};

/* What a scan needs to know of an SFA state without reading its mapping. */
struct sfa_facts {
    uint16_t first; /* Where the DFA's start is mapped to. */
    bool constant;  /* Every other state is mapped there too. */
    bool reports;   /* A state that does not absorb is mapped to one that reports in passing. */
};

struct sfa {
    uint32_t state_count, class_count; /* The classes are the DFA's. */
    uint32_t *next;                    /* [state * class_count + class] */
    struct sfa_facts *facts;
    struct mappings mappings;
};

struct sfa_options {
    enum isa isa;
    struct riffle_pool *pool;
    unsigned threads;
    size_t max_bytes;
    size_t compress_bytes; /* Mappings are compressed once they take more than this. */
    uint64_t max_work;     /* Bounds sfa_work(), and so the time. 0 is no bound. */
    /* For benchmarks and tests: */
    bool no_transposition;
    bool weak_fingerprints; /* Keeps few bits, so that different mappings tie. */
};

/* Builds the SFA of `dfa`, which is borrowed for the call. The caller releases *out with
 * sfa_fini(). Fails with RIFFLE_ERR_TOO_LARGE or RIFFLE_ERR_NOMEM, and then leaves *out empty. */
RIFFLE_MUST_USE enum riffle_code sfa_build(const struct dfa *dfa, const struct sfa_options *options,
                                           struct sfa *out);

/* A measure of the time that building it took: the bytes of all the successors that were
 * computed. */
uint64_t sfa_work(const struct sfa *sfa);
size_t sfa_bytes(const struct sfa *sfa);
void sfa_fini(struct sfa *sfa);
#endif
