/* Choosing what a rule is tried on, as Suricata does:
 *
 *     addresses and ports alone                  the first packet in each direction of a flow
 *     a buffer or a fact of a protocol           transactions
 *     dsize, flags and the like, or no payload   packets
 *     payload with offset or depth               packets, and chunks of the reassembled stream
 *     any other payload                          chunks, and packets that are in no stream */
#include "core/ids/parse/parser.h"

/* Whether the step holds on some bytes whatever follows them. */
static bool ignores_end(const struct ids_step *step)
{
    switch (step->kind) {
    case STEP_CONTENT:
        return !step->negated && !step->content.endswith;
    case STEP_PCRE:
        return !step->negated && ids_regex_ignores_end(step->regex);
    case STEP_ISDATAAT:
        return !step->negated;
    case STEP_LENGTH:
        return !step->length.negated && step->length.high == UINT64_MAX;
    case STEP_ENTROPY:
    case STEP_DATASET:
        return false;
    case STEP_BASE64_DECODE:
    case STEP_BASE64_DATA:
        return true;
    default:
        return !step->number.from_end;
    }
}

static bool is_placed_content(const struct ids_step *step)
{
    return step->kind == STEP_CONTENT && (step->content.offset.given || step->content.depth.given);
}

/* Whether the step holds on some bytes whatever precedes them. */
static bool ignores_start(const struct ids_step *step, bool first)
{
    if (step->kind == STEP_CONTENT)
        return !is_placed_content(step) && !(first && step->content.within.given);
    if (step->kind == STEP_PCRE && ids_regex_ignores_start(step->regex))
        return true;
    return step->relative && !first &&
           (step->kind != STEP_BYTE_JUMP || !step->number.from_beginning);
}

/* Whether the start of a buffer, once transformed, is the start of the transformed buffer. */
static bool keeps_prefix(const struct ids_set *set, uint32_t view)
{
    for (; set->views[view].transform.kind; view = set->views[view].parent) {
        enum ids_transform_kind kind = set->views[view].transform.kind;
        if (kind > TRANSFORM_UPPERCASE && kind != TRANSFORM_HEADER_LOWERCASE &&
            kind != TRANSFORM_STRIP_PSEUDO_HEADERS && kind != TRANSFORM_XOR)
            return false;
    }
    return true;
}

static unsigned units_of_test(const struct ids_test *test)
{
    unsigned fact = test->fact;
    if (test->kind != TEST_FACT && test->kind != TEST_FACT_IF_GIVEN)
        return 0;
    if (fact == IDS_FACT_STREAM)
        return ids_range_holds(&test->range, 1) ? IDS_UNIT_CHUNK : IDS_UNIT_PACKET;
    if (fact == IDS_FACT_CLIENT_BYTES || fact == IDS_FACT_SERVER_BYTES)
        return IDS_UNIT_SEGMENT;
    if (fact <= IDS_FACT_FRAGMENT ||
        (fact >= IDS_FACT_FLOW_AGE && fact <= IDS_FACT_FLOW_BYTES_TOCLIENT))
        return 0;
    return fact >= IDS_FACT_FLAGS && fact <= IDS_FACT_VLAN_LAYERS ? IDS_UNIT_PACKET
                                                                  : IDS_UNIT_TRANSACTION;
}

void draft_choose_units(struct ids_parser *p)
{
    struct ids_rule *rule = &p->draft.rule;
    unsigned needs = p->draft.has_dsize ? IDS_UNIT_PACKET : 0;
    bool payload = false, anywhere = true;
    bool only_addresses = !rule->group_count && !rule->direction && rule->apps == IDS_APP_ANY;
    for (size_t i = 0; i < rule->test_count; i++) {
        needs |= units_of_test(&p->tests[i]);
        rule->of_file |= p->tests[i].kind == TEST_FACT && p->tests[i].fact == IDS_FACT_FILESIZE;
        only_addresses &=
            p->tests[i].kind == TEST_REPUTATION || p->tests[i].kind == TEST_NO_REPUTATION;
    }
    for (size_t i = 0; i < rule->group_count; i++) {
        struct ids_group *group = &p->groups[i];
        unsigned buffer = p->set->views[group->view].buffer;
        rule->of_file |= buffer == IDS_FILE_NAME || buffer == IDS_FILE_MAGIC;
        payload |= buffer == IDS_PAYLOAD;
        if (buffer != IDS_PAYLOAD)
            needs |= ids_buffer_is_of_packet(buffer) ? IDS_UNIT_PACKET : IDS_UNIT_TRANSACTION;
        group->by_prefix = keeps_prefix(p->set, group->view);
        for (size_t j = 0; j < group->step_count; j++) {
            group->by_prefix &= ignores_end(&group->steps[j]);
            anywhere &= ignores_start(&group->steps[j], j == 0);
            if (is_placed_content(&group->steps[j]))
                needs |= IDS_UNIT_SEGMENT;
        }
        anywhere &= group->by_prefix && group->view == IDS_PAYLOAD;
    }
    bool tcp = !rule->protos[0] || rule->protos[0] == IDS_TCP;
    if (needs & IDS_UNIT_TRANSACTION)
        rule->units = IDS_UNIT_TRANSACTION;
    else if (only_addresses)
        rule->units = IDS_UNIT_FLOW;
    else if ((needs & IDS_UNIT_PACKET) || !tcp || !(payload || (needs & IDS_UNIT_CHUNK)))
        rule->units = IDS_UNIT_PACKET | IDS_UNIT_SEGMENT;
    else
        rule->units = IDS_UNIT_PACKET | IDS_UNIT_CHUNK | (needs & IDS_UNIT_SEGMENT) |
                      (anywhere && payload ? IDS_UNIT_BOUNDARY : 0);
}
